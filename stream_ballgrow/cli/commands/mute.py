"""`ballgrow mute`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stream_ballgrow.cli.joining import AsJson, Listed, Reason, Undone, do_feedback
from stream_ballgrow.cli.listing import Body
from stream_ballgrow.cli.terminal import note
from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.option_values import parse_duration

if TYPE_CHECKING:
    from stream_ballgrow.kafka.feedback import Desk


def mute(
    connection: Connection,
    key: Annotated[
        list[str] | None, typer.Option(help="A key, or a pattern such as 'web-*'. Default: all.")
    ] = None,
    feature: Annotated[
        list[str] | None, typer.Option(help="A feature or a pattern. Default: all.")
    ] = None,
    length: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="How long, such as 2h.")
    ] = None,
    reason: Reason = "",
    listed: Listed = False,
    undo: Undone = None,
    as_json: AsJson = False,
) -> None:
    """Hold back the alerts of a key or a feature for a time. They are counted."""
    if bool(key or feature) != bool(length):
        raise InputError("A mute needs --key or --feature, and --for: --key web-01 --for 2h.")
    if length and not length.strip()[-1:].isalpha():
        raise InputError(f"--for is {length!r}: give a unit, as in 30m or 2h.")
    try:
        seconds = parse_duration(length) if length else 0
    except ValueError as error:
        raise InputError(f"--for is {length!r}: {error}") from None

    def give(desk: "Desk") -> list[Body]:
        made = desk.mute(key or (), feature or (), seconds, reason)
        for pattern, hint in desk.unknown_keys(key or ()).items():
            note(f"Warning: {pattern!r} matches no key of a finished window. {hint}")
        return made

    do_feedback("mute", connection, (give if length else None, listed, undo), as_json)
