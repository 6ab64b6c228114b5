"""`ballgrow delete`."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from stream_ballgrow.cli.terminal import note
from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.wording import counted


def delete(
    connection: Connection,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
) -> None:
    """Delete a stopped pipeline's topics and groups, with its results. Never its source."""
    from stream_ballgrow.kafka.client.cluster import Cluster
    from stream_ballgrow.kafka.removal import Removal

    with closing(Cluster(connection)) as cluster:
        removal = Removal.of(cluster, connection.name)
        removal.check_stopped(cluster)
        print("Topics:", *sorted(removal.topics), sep="\n  ")
        print("Groups:", *removal.groups, sep="\n  ")
        if removal.source:
            print(f"The source, {removal.source}, stays.")
        if not yes:
            print(
                "Delete these, with all results and all that was learned? [y/N] ",
                end="",
                flush=True,
            )
            if sys.stdin.readline().strip().lower() not in ("y", "yes", connection.name.lower()):
                raise BallgrowError("Nothing was deleted. Answer y, or pass --yes.")
        removal.carry_out(cluster)
    note(f"Deleted {counted(len(removal.topics), 'topic')} and the groups of {connection.name}.")
