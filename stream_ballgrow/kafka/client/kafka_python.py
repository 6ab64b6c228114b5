"""The default driver."""

from collections.abc import Iterable
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition

from stream_ballgrow.kafka.client.connecting import Connector, discard
from stream_ballgrow.kafka.client.driver import Assigned, Message, Outgoing, Partition
from stream_ballgrow.kafka.client.failures import Unavailable, within
from stream_ballgrow.kafka.client.fetched import Fetched


class KafkaPython:
    def __init__(self, connector: Connector) -> None:
        self._connector = connector

    def consumer(self, bare: bool) -> "Consumer":
        if not bare:
            return Consumer(self._connector.consumer(), Fetched)
        # Imported here, as it loads numba, which other readers do not need.
        from stream_ballgrow.kafka.client.unpacking import Compiled

        return Consumer(self._connector.consumer(), Compiled)

    def producer(self, **settings: Any) -> "Producer":
        return Producer(self._connector.producer(**settings))

    def member(self, group: str, topic: str, assigned: Assigned) -> "Member":
        client = self._connector.consumer(group_id=group, auto_offset_reset="earliest")
        return Member(client, topic, assigned)


class Consumer:
    def __init__(self, client: Any, fetched: type[Fetched]) -> None:
        self._client, client._fetcher.PartitionRecords = client, fetched

    def assign(self, offsets: dict[Partition, int]) -> None:
        self._client.assign([TopicPartition(*partition) for partition in offsets])
        for partition, offset in offsets.items():
            self._client.seek(TopicPartition(*partition), offset)

    def poll(self, seconds: float, most: int) -> dict[Partition, list[Message]]:
        return dict(self._client.poll(seconds * 1000, most))

    def set_paused(self, partition: Partition, paused: bool) -> None:
        (self._client.pause if paused else self._client.resume)(TopicPartition(*partition))

    def position(self, partition: Partition) -> int:
        """The client's own method checks every partition, each time that it is asked for one."""
        state = self._client._subscription.assignment[TopicPartition(*partition)]
        return int(state.position.offset) if state.position else 0

    def fetched_end(self, partition: Partition) -> int:
        return self._client.highwater(TopicPartition(*partition)) or 0

    def brokers(self) -> set[int]:
        nodes = (broker.node_id for broker in self._client._cluster.brokers())
        return {node for node in nodes if isinstance(node, int)}

    def close(self) -> None:
        discard(self._client, lambda: self._client.close(timeout_ms=1000))


class Producer:
    def __init__(self, client: Any) -> None:
        self._client = client

    def send(self, messages: Iterable[Outgoing], seconds: float) -> None:
        futures = [
            self._client.send(topic, value, key, None, partition, timestamp)
            for topic, partition, key, value, timestamp in messages
        ]
        self._client.flush(seconds)
        # A commit can return normally after a send has expired, so each send is checked.
        for future in futures:
            if not future.succeeded():
                future.get(seconds)

    def start(self, seconds: float) -> None:
        within(seconds, "starting transactions", self._client.init_transactions)
        self._epoch = self._current_epoch()

    def begin(self) -> None:
        self._client.begin_transaction()

    def send_offsets(self, offsets: dict[Partition, int], generation: Any, seconds: float) -> None:
        wanted = {TopicPartition(*at): OffsetAndMetadata(n, "", -1) for at, n in offsets.items()}
        send = self._client.send_offsets_to_transaction
        within(seconds, "sending offsets", lambda: send(wanted, generation))

    def commit(self, seconds: float) -> None:
        self._check_epoch()
        within(seconds, "committing", self._client.commit_transaction)
        self._check_epoch()

    def abort(self, seconds: float) -> None:
        within(seconds, "aborting", self._client.abort_transaction)

    def is_throttled(self) -> bool:
        network = self._client.network
        return any(network.throttle_delay(one.node_id) for one in network.cluster.brokers())

    def close(self) -> None:
        discard(self._client, self._close)

    def _close(self) -> None:
        try:
            self._client.close(timeout=1)
        finally:
            # close() skips this if a send is pending, and its thread would retry for ever.
            self._client._sender.force_close()

    def _check_epoch(self) -> None:
        """The client can bump its epoch unasked. That aborts what was sent, and raises nothing."""
        if self._current_epoch() != self._epoch:
            raise Unavailable("The producer's epoch changed during a transaction")

    def _current_epoch(self) -> tuple[int, int]:
        identity = self._client._transaction_manager.producer_id_and_epoch
        return identity.producer_id, identity.epoch


class Member:
    def __init__(self, client: Any, topic: str, assigned: Assigned) -> None:
        class Listener(ConsumerRebalanceListener):  # type: ignore[misc]
            def on_partitions_revoked(self, _: Any) -> None:
                assigned(None, None)

            def on_partitions_assigned(self, partitions: Any) -> None:
                client.pause(*partitions)
                # Read the generation in this callback. At any other moment the client may report
                # a new generation with the old partitions.
                assigned([one.partition for one in partitions], client.group_metadata())

        self._client = client
        client.subscribe([topic], listener=Listener())

    def poll(self, seconds: float) -> None:
        self._client.poll(timeout_ms=1000 * seconds)

    def close(self) -> None:
        discard(self._client, lambda: self._client.close(timeout_ms=2000))
