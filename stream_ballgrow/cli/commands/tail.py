"""`ballgrow tail`."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from stream_ballgrow.cli.terminal import stop_requests, unread
from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.wording import printable


def tail(
    topic: Annotated[str, typer.Argument(help="A topic, or a kind of result such as alerts.")],
    connection: Connection,
    last: Annotated[
        int, typer.Option(min=0, help="Begin with this many of the newest messages.")
    ] = 10,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with all of them.")
    ] = False,
    follow: Annotated[bool, typer.Option(help="Wait for more at the end.")] = True,
) -> None:
    """Print a topic's committed messages, one a line."""
    from stream_ballgrow.kafka.client.cluster import Cluster
    from stream_ballgrow.kafka.client.reading import Reader, newest
    from stream_ballgrow.kafka.state.topics import Topics

    def is_over() -> bool:
        return stop.is_set() or sys.stdout.fileno() in unread

    with (
        stop_requests() as stop,
        closing(Cluster(connection)) as cluster,
        Reader(cluster) as reader,
    ):
        # One at a time, as a principal may not be allowed to ask about the other.
        own = f"{connection.name}.{topic}"
        for name in [own, topic] if own in Topics(connection.name).all else [topic, own]:
            if count := cluster.partition_count(name):
                break
        else:
            raise InputError(f"There is no topic {topic!r} or {own!r}.")
        partitions = [(name, number) for number in range(count)]
        firsts, ends = (cluster.offsets(partitions, which) for which in ("earliest", "latest"))
        for partition in partitions:
            span = partition, firsts[partition], ends[partition]
            for message in reader.read(*span) if from_start else newest(reader, *span, last):
                if is_over():
                    return
                _show(message.value)
        reader.assign(ends)
        while follow and not is_over():
            sys.stdout.flush()
            for messages in reader.poll(0.2).values():
                for message in messages:
                    _show(message.value)


def _show(value: bytes | None) -> None:
    try:
        text = (value or b"").decode()
    except UnicodeDecodeError:
        text = f"({len(value or b''):,} bytes, not text)"
    print(printable(text) if sys.stdout.isatty() else text)
