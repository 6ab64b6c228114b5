"""Asks the cluster about topics, offsets and groups, and creates and deletes them."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType

from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.connecting import Connector, discard
from stream_ballgrow.kafka.client.driver import Driver, Partition
from stream_ballgrow.kafka.client.failures import Refused, Unavailable, translated, within
from stream_ballgrow.kafka.client.kafka_python import KafkaPython
from stream_ballgrow.kafka.client.options import Connection

T = TypeVar("T")


class Described(NamedTuple):
    partitions: int
    id: str | None
    """Tells a topic from an earlier one of the same name. None if the broker gives none."""


class SettingsRefused(Refused):
    """The cluster allows no topic with these settings."""


def _confluent(connector: Connector) -> Driver:
    try:
        from stream_ballgrow.kafka.client.confluent import Confluent
    except ModuleNotFoundError:
        raise InputError(
            "--kafka-client confluent needs its extra: pip install 'stream-ballgrow[confluent]'"
        ) from None
    return Confluent(connector)


class Cluster(Connector):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._admin: Any = None
        self._lock = threading.RLock()
        self.driver = (
            _confluent(self) if connection.kafka_client == "confluent" else KafkaPython(self)
        )

    def close(self) -> None:
        with self._lock:
            admin, self._admin = self._admin, None
        if admin:
            discard(admin, admin.close)

    def brokers(self) -> int:
        """From the metadata, as the client's `describe_cluster` fails before Kafka 3.7."""

        def metadata(admin: Any) -> Any:
            return admin._manager.run(admin._get_cluster_metadata, [])

        return len(self._ask("listing brokers", metadata)["brokers"])

    def describe(self, topics: list[str]) -> dict[str, Described]:
        """Those topics that exist."""
        found = {}
        for topic in self._ask("listing topics", lambda admin: admin.describe_topics(topics)):
            error = errors.for_code(topic["error_code"])
            if error is errors.NoError:
                name = str(topic.get("topic_id") or "")
                found[topic["name"]] = Described(
                    len(topic["partitions"]), name if name.strip("0-") else None
                )
            elif error is not errors.UnknownTopicOrPartitionError:
                with translated(f"describing {topic['name']}"):
                    raise error(topic["name"])
        return found

    def partition_counts(self, topics: list[str]) -> dict[str, int]:
        return {topic: one.partitions for topic, one in self.describe(topics).items()}

    def partition_count(self, topic: str) -> int:
        """0 if there is no such topic."""
        return self.partition_counts([topic]).get(topic, 0)

    def create_topic(
        self, topic: str, partitions: int, copies: int, configs: dict[str, str], trial: bool = False
    ) -> None:
        """A `trial` only asks whether the cluster would."""

        def create(admin: Any) -> None:
            shape = {"num_partitions": partitions, "replication_factor": copies, "configs": configs}
            try:
                with suppress(errors.TopicAlreadyExistsError):
                    admin.create_topics({topic: shape}, validate_only=trial)
            except (errors.PolicyViolationError, errors.InvalidConfigurationError) as error:
                raise SettingsRefused(f"Kafka refused creating {topic}: {error}") from None

        self._ask(f"creating {topic}", create)

    def await_topics(self, topics: list[str]) -> None:
        self._ask("waiting for new topics", lambda admin: admin.wait_for_topics(topics))

    def delete_topic(self, topic: str) -> None:
        def delete(admin: Any) -> None:
            with suppress(errors.UnknownTopicOrPartitionError):
                admin.delete_topics([topic])

        self._ask(f"deleting {topic}", delete)

    def topic_configs(self, topics: list[str]) -> dict[str, dict[str, str]]:
        """Empty for a topic whose settings this principal may not see."""
        wanted = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics]
        found = self._ask(
            "reading topic settings",
            lambda admin: admin.describe_configs(wanted, config_filter="all"),
        ).get("topic", {})
        return {
            topic: {name: config["value"] for name, config in found.get(topic, {}).items()}
            for topic in topics
        }

    def offsets(
        self, partitions: list[Partition], which: str, committed: bool = True
    ) -> dict[Partition, int]:
        """`earliest` or `latest`. With `committed`, the latest stops at any open transaction."""
        specs = {
            TopicPartition(*partition): {"earliest": -2, "latest": -1}[which]
            for partition in partitions
        }
        found = self._ask(
            "listing offsets", lambda admin: admin.list_partition_offsets(specs, int(committed))
        )
        return {(topic, number): int(at.offset) for (topic, number), at in found.items()}

    def bounds(self, partition: Partition, committed: bool = True) -> tuple[int, int]:
        first, end = (self.offsets([partition], at, committed) for at in ("earliest", "latest"))
        return first[partition], end[partition]

    def delete_before(self, offsets: dict[Partition, int]) -> None:
        wanted = {TopicPartition(*partition): offset for partition, offset in offsets.items()}
        self._ask("deleting finished records", lambda admin: admin.delete_records(wanted))

    def members(self, group: str) -> int:
        found = self._ask("describing a group", lambda admin: admin.describe_groups([group]))
        self._check_group(f"describing the group {group}", found[group].get("error"))
        return len(found[group]["members"])

    def delete_group(self, group: str) -> None:
        doing = f"deleting the group {group}"
        outcome = dict(self._ask(doing, lambda admin: admin.delete_groups([group])))[group]
        self._check_group(doing, outcome)

    def _check_group(self, doing: str, outcome: object) -> None:
        """For groups, the client returns a failure as a name, and does not raise it."""
        if outcome and not any(fine in str(outcome) for fine in ("OK", "NoError", "IdNotFound")):
            with translated(doing):
                raise errors.KafkaError(str(outcome))

    def _ask(self, doing: str, question: Callable[[Any], T]) -> T:
        with self._lock:
            admin = self._admin = self._admin or self.admin()
            try:
                return within(8, doing, lambda: question(admin))
            except Unavailable:
                self.close()
                raise
