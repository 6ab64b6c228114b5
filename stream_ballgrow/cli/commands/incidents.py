"""`ballgrow incidents`."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from stream_ballgrow.cli.joining import AsJson
from stream_ballgrow.cli.listing import (
    Body,
    incident_lines,
    incident_table,
    print_json,
    print_lines,
)
from stream_ballgrow.cli.terminal import note
from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.options import Connection


def incidents(
    connection: Connection,
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FOLDER|INCIDENT",
            help="A run's folder, to read instead of Kafka. An incident, to show with its alerts.",
        ),
    ] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that are open.")] = False,
    major: Annotated[bool, typer.Option("--major", help="Only major ones.")] = False,
    key: Annotated[
        str | None, typer.Option(help="Only those of this key, or else with this in a key's name.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most incidents, or alerts.")] = 50,
    as_json: AsJson = False,
) -> None:
    """List the incidents of a pipeline or of a run, or show one with its alerts."""
    from stream_ballgrow.incidents.feedback import matches
    from stream_ballgrow.monitor.history import find_incident

    folder, name = _split(names or [])
    with _source(folder, connection) as (found, alerts_in):
        if name is not None:
            one = find_incident(found, name)
            alerts = list(islice(alerts_in(one), limit))
            if as_json:
                print_json([one | {"alerts": alerts}])
            else:
                print_lines(incident_lines(one, alerts))
            return
    exact = any(
        own.lower() == (key or "").lower() for one in found.values() for own in one["all_keys"]
    )
    pattern = (key or "").lower() if exact else f"*{(key or '').lower()}*"
    wanted = [
        one
        for one in found.values()
        if not (only_open and one["outcome"])
        and not (major and one["severity"] != "major")
        and (key is None or any(matches(own.lower(), pattern) for own in one["all_keys"]))
    ]
    # Open ones come last, where the eye falls and the limit does not cut.
    shown = sorted(wanted, key=lambda one: not one["outcome"])[-limit:]
    if as_json:
        print_json(shown)
    else:
        print_lines(incident_table(shown) if shown else ["No incidents."])
    if len(shown) < len(wanted):
        note(f"These are the last {limit:,} of {len(wanted):,}. Raise --limit for more.")


def _split(names: list[str]) -> tuple[Path | None, str | None]:
    folders = [name for name in names if Path(name).exists()]
    others = [name for name in names if name not in folders]
    for name in others:
        if not re.search(r"(^|#|incident-)\d+-\d+(-opened|-closed)?$", name):
            raise InputError(f"{name!r} is neither a folder nor an incident such as incident-12-0.")
    if len(folders) > 1 or len(others) > 1:
        raise InputError("Give at most one folder and one incident.")
    return Path(folders[0]) if folders else None, others[0] if others else None


@contextmanager
def _source(
    folder: Path | None, connection: Connection
) -> Iterator[tuple[dict[str, Body], Callable[[Body], Iterator[Body]]]]:
    if folder:
        from stream_ballgrow.local.folder import read_results
        from stream_ballgrow.monitor.history import alerts_of, last_events

        try:
            found = last_events(read_results(folder, "incidents"))
            yield found, lambda one: alerts_of(one, read_results(folder, "alerts"))
        except (KeyError, TypeError, IndexError) as error:
            raise InputError(f"The results in {folder} have been altered: {error!r}.") from None
    else:
        from stream_ballgrow.kafka.history import History
        from stream_ballgrow.kafka.state.opening import joined

        with joined(connection) as opened:
            history = History(*opened)
            yield history.incidents(), history.alerts
