"""Decides, through a consumer group, which process owns which partitions."""

import threading
from dataclasses import dataclass
from typing import Any, Self

from kafka import ConsumerRebalanceListener

from stream_ballgrow.kafka.client.cluster import Cluster, close_quietly, translated


@dataclass(frozen=True, eq=False)
class Lease:
    """One generation's partitions. The broker refuses a transaction made under an older one."""

    partitions: tuple[int, ...]
    generation: Any


class Membership:
    """A group member that reads nothing. It has its own thread, so slow work does not evict it."""

    def __init__(self, cluster: Cluster, group: str, topic: str) -> None:
        self.lease: Lease | None = None
        """None during a rebalance. A standby's lease has no partitions."""
        self.failure: Exception | None = None
        self._leaving = threading.Event()
        self._consumer = consumer = cluster.consumer(group_id=group, auto_offset_reset="earliest")
        membership = self

        class Listener(ConsumerRebalanceListener):  # type: ignore[misc]
            def on_partitions_revoked(self, _: Any) -> None:
                membership.lease = None

            def on_partitions_assigned(self, assigned: Any) -> None:
                consumer.pause(*assigned)
                # Read the generation in this callback. At any other moment the client may report
                # a new generation with the old partitions.
                numbers = tuple(sorted(partition.partition for partition in assigned))
                membership.lease = Lease(numbers, consumer.group_metadata())

        consumer.subscribe([topic], listener=Listener())
        self._thread = threading.Thread(target=self._stay, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Leaves the group, so that another process takes over without waiting for a timeout."""
        self._leaving.set()
        self._thread.join(2)
        close_quietly(lambda: self._consumer.close(timeout_ms=2000))

    def _stay(self) -> None:
        try:
            while not self._leaving.wait(0.2 if self.lease else 0.01):
                with translated("keeping its place in the group"):
                    self._consumer.poll(timeout_ms=20 if self.lease else 500)
        except Exception as error:
            self.failure, self.lease = error, None
