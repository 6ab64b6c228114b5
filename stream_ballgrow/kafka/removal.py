"""Finds and deletes what a pipeline has on Kafka."""

import time
from contextlib import suppress
from dataclasses import dataclass

from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.state.store import Store
from stream_ballgrow.kafka.state.topics import ROLES, Topics
from stream_ballgrow.roles.checkpoints import Manifest

LEAVING_SECONDS = 2
"""Waited beyond the time for which a killed process stays in its group."""


@dataclass(frozen=True)
class Removal:
    topics: list[str]
    """The setup is last, so that a deletion which was cut short can be run again."""
    groups: list[str]
    source: str | None

    @staticmethod
    def of(cluster: Cluster, name: str) -> "Removal":
        topics, source = Topics(name), None
        existing = cluster.describe(topics.all)
        if topics["setup"] not in existing:
            raise InputError(f"There is no pipeline {name!r}: it has no topic {topics['setup']}.")
        with Reader(cluster) as reader:
            setup = topics["setup"], 0
            first = next(reader.read(setup, *cluster.bounds(setup)), None)
            if first and not (first.key or b"").startswith(b"manifest@"):
                raise InputError(f"There is no pipeline {name!r}: {setup[0]} is not ballgrow's.")
            with suppress(InputError):  # State that cannot be read is one reason to delete.
                manifest = Store(cluster, topics, reader).first("manifest", Manifest)
                source = manifest.source if manifest else None
        # An older pipeline's source may have a name that has since become one of ours.
        own = [topic for topic in topics.all if topic in existing and topic != source]
        own.sort(key=lambda topic: topic == topics["setup"])
        return Removal(own, [topics[role] for role in ROLES], source)

    def check_stopped(self, cluster: Cluster) -> None:
        due = time.monotonic() + cluster.settings["session_timeout_ms"] / 1000 + LEAVING_SECONDS
        while running := [group for group in self.groups if cluster.members(group)]:
            if time.monotonic() > due:
                raise InputError(f"Stop the pipeline first: {', '.join(running)} still runs.")
            time.sleep(0.3)

    def carry_out(self, cluster: Cluster) -> None:
        """Groups first: the broker refuses to delete one whose role has started meanwhile."""
        for group in self.groups:
            cluster.delete_group(group)
        for topic in self.topics:
            cluster.delete_topic(topic)
