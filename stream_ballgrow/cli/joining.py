"""What the commands share that look at a running pipeline, or give it feedback."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stream_ballgrow.cli.listing import Body, feedback_table, print_json, print_lines
from stream_ballgrow.cli.terminal import note
from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.options import Connection

if TYPE_CHECKING:
    from stream_ballgrow.kafka.feedback import Desk

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
Listed = Annotated[bool, typer.Option("--list", help="Show those in force.")]
Undone = Annotated[str | None, typer.Option(metavar="ID", help="Take one back.")]
Reason = Annotated[str, typer.Option(help="A note for the list.", show_default=False)]


def do_feedback(
    kind: Literal["accept", "mute"],
    connection: Connection,
    choice: tuple[Callable[["Desk"], list[Body]] | None, bool, str | None],
    as_json: bool,
) -> None:
    """`choice` is what to give, whether to list, and what to undo. Just one may be set."""
    give, listed, undo = choice
    if bool(give) + listed + (undo is not None) != 1:
        what = "an incident" if kind == "accept" else "--key or --feature with --for"
        raise InputError(f"Give just one of: {what}; --list; --undo ID.")
    from stream_ballgrow.incidents.feedback import Acceptance, Mute
    from stream_ballgrow.kafka.feedback import Desk
    from stream_ballgrow.kafka.state.opening import joined
    from stream_ballgrow.kafka.status import Statuses

    with joined(connection) as opened:
        desk = Desk(*opened)
        if undo is not None:
            items = desk.undo(undo, Mute if kind == "mute" else Acceptance)
        else:
            items = give(desk) if give else [one for one in desk.listing() if one["kind"] == kind]
        if not listed and any(one["in_force"] != bool(give) for one in items):
            note(Statuses(opened[0]).waiting())
    if as_json:
        print_json(items)
    elif listed:
        print_lines(feedback_table(items) if items else ["None is in force."])
    else:
        print_lines(_confirmation(one, undone=not give) for one in items)


def _confirmation(item: Body, undone: bool) -> str:
    waits = item["in_force"] == undone
    later = " It is stored, and takes effect once the pipeline gets to it." * waits
    if undone:
        return f"Undid {item['id']}: {item['summary']}.{later}"
    if item["kind"] == "accept":
        return f"Accepted {item['id']}: {item['summary']}.{later}"
    return f"Muted {item['summary']} until {item['until']}, as {item['id']}.{later}"
