"""Makes kafka-python's clients, and gives its failures two meanings: try again, or give up."""

import logging
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType

from stream_ballgrow.errors import BallgrowError, InputError, suggest
from stream_ballgrow.kafka.client.options import Connection

T = TypeVar("T")
Partition = tuple[str, int]

MAX_RESULT_BYTES = 8 << 20
_DEFAULTS = {
    "client_id": "ballgrow",
    "allow_auto_create_topics": False,
    "metrics_enabled": False,
    # The client waits long before it gives up on a broker. A role would rather start over.
    "bootstrap_timeout_ms": 3000,
    "request_timeout_ms": 12_000,
    "reconnect_backoff_max_ms": 1000,
    "retry_backoff_ms": 20,
    "max_block_ms": 10_000,
    "delivery_timeout_ms": 30_000,
    # A producer does not look for a new leader when the old one dies, only when this runs out.
    "metadata_max_age_ms": 2000,
    # How long a dead process holds its partitions, and its open transaction holds back readers.
    "session_timeout_ms": 8000,
    "heartbeat_interval_ms": 500,
    "transaction_timeout_ms": 10_000,
    "fetch_max_wait_ms": 100,
    "max_partition_fetch_bytes": 2 << 20,
    "fetch_max_bytes": 16 << 20,
    "batch_size": 1 << 19,
    "linger_ms": 20,
    "max_request_size": MAX_RESULT_BYTES,
    "compression_type": "lz4",
}
_FIXED = {
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "enable_idempotence": True,
    "acks": -1,
    **dict.fromkeys(["group_id", "transactional_id"]),
    **dict.fromkeys(f"{part}_{way}serializer" for part in ("key", "value") for way in ("", "de")),
}
_CLIENTS = (KafkaAdminClient, KafkaConsumer, KafkaProducer)
_FATAL = (
    errors.AuthorizationError,
    errors.MessageSizeTooLargeError,
    errors.UnsupportedCodecError,
    errors.InvalidReplicationFactorError,
    errors.InvalidTopicError,
    errors.PolicyViolationError,
    errors.IncompatibleBrokerVersion,
)


class Unavailable(BallgrowError):
    """Kafka failed in a way that may pass. A service starts over from its stored state."""


@contextmanager
def translated(doing: str) -> Iterator[None]:
    try:
        yield
    except _FATAL as error:
        raise BallgrowError(f"Kafka refused {doing}: {error}") from None
    except (errors.KafkaError, OSError) as error:
        raise Unavailable(f"Kafka failed while {doing}: {error}") from None


def within(seconds: float, doing: str, action: Callable[[], T]) -> T:
    """Several of the client's calls can wait for ever. This abandons such a call to its thread."""
    results: list[T] = []
    failures: list[Exception] = []

    def attempt() -> None:
        try:
            with translated(doing):
                results.append(action())
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
    if results:
        return results[0]
    raise (
        failures[0]
        if failures
        else Unavailable(f"Kafka gave no answer in {seconds:g} s while {doing}")
    )


def close_quietly(close: Callable[[], object]) -> None:
    with suppress(BallgrowError):
        within(3, "closing a client", close)


class _Causes(logging.Handler):
    """The client only logs why a connection failed, and then raises a bare timeout."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.seen: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.seen += [item for item in record.args or () if isinstance(item, Exception)]


class Cluster:
    def __init__(self, connection: Connection) -> None:
        self.servers, self._given = connection.kafka, connection.client_settings()
        known = sorted({name for client in _CLIENTS for name in client.DEFAULT_CONFIG})
        for name in self._given:
            if name in _FIXED:
                raise InputError(
                    f"The Kafka setting {name} cannot be changed: exactly-once rests on it."
                )
            if name not in known:
                raise InputError(f"kafka-python has no setting {name!r}. {suggest(name, known)}")
        self._admin: Any = None
        self._lock = threading.RLock()

    def setting(self, name: str) -> Any:
        return (_DEFAULTS | self._given)[name]

    def consumer(self, **own: Any) -> Any:
        return self._client(KafkaConsumer, own)

    def producer(self, **own: Any) -> Any:
        return self._client(KafkaProducer, own)

    def close(self) -> None:
        with self._lock:
            admin, self._admin = self._admin, None
        if admin:
            close_quietly(admin.close)

    def brokers(self) -> int:
        return len(self._ask("listing brokers", lambda admin: admin.describe_cluster())["brokers"])

    def partition_counts(self, topics: list[str]) -> dict[str, int]:
        """Of those topics that exist."""
        counts = {}
        for topic in self._ask("listing topics", lambda admin: admin.describe_topics(topics)):
            error = errors.for_code(topic["error_code"])
            if error is errors.NoError:
                counts[topic["name"]] = len(topic["partitions"])
            elif error is not errors.UnknownTopicOrPartitionError:
                with translated(f"describing {topic['name']}"):
                    raise error(topic["name"])
        return counts

    def create_topic(
        self, topic: str, partitions: int, copies: int, configs: dict[str, str]
    ) -> None:
        def create(admin: Any) -> None:
            shape = {"num_partitions": partitions, "replication_factor": copies, "configs": configs}
            with suppress(errors.TopicAlreadyExistsError):
                admin.create_topics({topic: shape})

        self._ask(f"creating {topic}", create)

    def await_topics(self, topics: list[str]) -> None:
        self._ask("waiting for new topics", lambda admin: admin.wait_for_topics(topics))

    def topic_configs(self, topics: list[str]) -> dict[str, dict[str, str]]:
        wanted = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics]
        found = self._ask(
            "reading topic settings",
            lambda admin: admin.describe_configs(wanted, config_filter="all"),
        )
        return {
            topic: {name: config["value"] for name, config in configs.items()}
            for topic, configs in found["topic"].items()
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

    def delete_before(self, offsets: dict[Partition, int]) -> None:
        wanted = {TopicPartition(*partition): offset for partition, offset in offsets.items()}
        self._ask("deleting finished records", lambda admin: admin.delete_records(wanted))

    def members(self, group: str) -> int:
        found = self._ask("describing a group", lambda admin: admin.describe_groups([group]))
        return len(found[group]["members"])

    def _ask(self, doing: str, question: Callable[[Any], T]) -> T:
        with self._lock:
            admin = self._admin = self._admin or self._client(KafkaAdminClient, {})
            try:
                return within(8, doing, lambda: question(admin))
            except Unavailable:
                self.close()
                raise

    def _client(self, kind: Any, own: dict[str, Any]) -> Any:
        wanted = _DEFAULTS | self._given | _FIXED | own
        settings = {name: value for name, value in wanted.items() if name in kind.DEFAULT_CONFIG}
        causes, logger = _Causes(), logging.getLogger("kafka")
        logger.addHandler(causes)
        try:
            return kind(**settings)
        except (errors.KafkaConfigurationError, ValueError, TypeError, AssertionError) as error:
            raise InputError(f"The Kafka settings cannot be used: {error}") from None
        except (errors.KafkaError, OSError) as error:
            raise self._explain([*causes.seen, error]) from None
        finally:
            logger.removeHandler(causes)

    def _explain(self, causes: list[Exception]) -> BallgrowError:
        for cause in causes:
            if isinstance(
                cause, errors.SaslAuthenticationFailedError | errors.UnsupportedSaslMechanismError
            ):
                return InputError(
                    f"Kafka at {self.servers} refused the login. Check the user name, the password "
                    f"and --sasl-mechanism. ({cause})"
                )
            if isinstance(
                cause, ssl.SSLCertVerificationError
            ) or "CERTIFICATE_VERIFY_FAILED" in str(cause):
                return InputError(
                    f"The certificate of {self.servers} is not trusted. "
                    f"Check --ssl-cafile. ({cause})"
                )
        return Unavailable(
            f"Cannot reach Kafka at {self.servers}. "
            f"Check --kafka and --security-protocol. ({causes[0]})"
        )
