"""Decides, through a consumer group, which process owns which partitions."""

import threading
from dataclasses import dataclass
from typing import Any, Self

from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.failures import translated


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
        self._member = cluster.driver.member(group, topic, self._hear)
        self._thread = threading.Thread(target=self._stay, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Leaves the group, so that another process takes over without waiting for a timeout."""
        self._leaving.set()
        self._thread.join(2)
        self._member.close()

    def _hear(self, partitions: list[int] | None, generation: Any) -> None:
        self.lease = None if partitions is None else Lease(tuple(sorted(partitions)), generation)

    def _stay(self) -> None:
        try:
            while not self._leaving.wait(0.2 if self.lease else 0.01):
                with translated("keeping its place in the group"):
                    self._member.poll(0.02 if self.lease else 0.5)
        except Exception as error:
            self.failure, self.lease = error, None
