"""`ballgrow status`."""

import json
from typing import Annotated, Any

import typer

from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.settings import Settings
from stream_ballgrow.wording import counted, printable

STOPPED = 3


def status(
    connection: Connection,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a pipeline's lag, newest model, warm-up, and what it is waiting for.

    Exits with status 3 if work has stopped.
    """
    from stream_ballgrow.kafka.state.opening import joined
    from stream_ballgrow.kafka.status import Statuses

    with joined(connection) as (pipeline, _):
        found = Statuses(pipeline).settled()
    if as_json:
        print(json.dumps(found))
    else:
        print(
            "\n".join(
                printable(f"{name:<13}{text}") for name, text in _lines(found).items() if text
            )
        )
    if found["stopped"]:
        raise typer.Exit(STOPPED)


def _lines(found: dict[str, Any]) -> dict[str, str]:
    settings = Settings.build(found["settings"])
    size = settings.window_records(
        0 if found["model_window"] is None else found["model_window"] + 1
    )
    alerts = "on" if found["warm"] else "not on yet"
    behind = found["unjudged_records"]
    limit = f" of {size:,}" if size else ""
    return {
        "Pipeline": f"{found['name']}, reading {found['source']}",
        "Running": ", ".join(counted(count, role) for role, count in found["running"].items()),
        "Features": ", ".join(found["features"] or ()),
        "Not modelled": ", ".join(found["new_fields"]),
        "Records": f"{found['accepted']:,} accepted, {found['rejected']:,} rejected"
        + f", {found['skipped']:,} skipped" * bool(found["skipped"]),
        "Expired": f"{counted(found['expired'], 'message')}, unread" * bool(found["expired"]),
        "Lag": counted(found["unread_messages"], "message")
        + f" unread, and {counted(behind, 'record')} read but not judged" * bool(behind),
        "Open window": f"{found['open_window_records']:,}{limit} records",
        "Newest model": f"window {found['model_window']}, at {found['model_time']}"
        if found["model_time"]
        else "none",
        "Warm-up": f"{found['horizon_windows']} of {settings.horizon} windows; alerts are {alerts}",
        "Incidents": f"{found['open_incidents']} open",
        "Muted": counted(found["muted_alerts"], "alert") * bool(found["muted_alerts"]),
        "Waiting for": found["waiting_for"],
        "Stopped": found["stopped"],
    }
