"""What `run` and `demo` share: a local run with its page, progress line and account."""

import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from stream_ballgrow.cli.compiling import on_first_compile
from stream_ballgrow.cli.options import Running
from stream_ballgrow.cli.terminal import note, stop_requests
from stream_ballgrow.local.options import Output
from stream_ballgrow.monitor.server import Response, Routes, listening, reachable
from stream_ballgrow.settings import Columns, Settings, TextOptions
from stream_ballgrow.wording import counted

if TYPE_CHECKING:
    from stream_ballgrow.local.run import LocalRun


@contextmanager
def local_run(
    inputs: list[str],
    reading: tuple[Settings, Columns, TextOptions],
    output: Output,
    running: Running,
    say_compiling: Callable[[str], None] = note,
) -> Iterator[tuple[Callable[[], dict[str, Any]], threading.Event]]:
    """Gives the job, which returns its totals, and the stop event. Serves the page meanwhile."""
    routes: Routes = {
        "/healthz": lambda: Response.json({"ok": True, "doing": "starting"}),
        "/readyz": lambda: Response.json({"ok": False, "doing": "starting"}, 503),
    }
    with listening(running.listen, routes) as url, stop_requests() as stop:
        if url:
            note(f"The live page is at {url}")
        on_first_compile(say_compiling)
        from stream_ballgrow.local.pool import gains_from_threads
        from stream_ballgrow.local.run import LocalRun, waiting_routes

        routes |= waiting_routes() | routes
        local = LocalRun(inputs, reading, output, running.warm_start, stop)
        if url:
            routes |= local.routes(running.page_url or reachable(url))
        gains = gains_from_threads(local.settings, local.inputs.schema)
        workers = running.worker_count(reading[0].shards, gains)
        yield lambda: _run_aloud(local, workers, stop), stop


def _live(line: Callable[[], str]) -> AbstractContextManager[object]:
    from rich.console import Console
    from rich.live import Live

    return Live(console=Console(stderr=True), get_renderable=line, transient=True)


def _run_aloud(local: "LocalRun", workers: int, stop: threading.Event) -> dict[str, Any]:
    from stream_ballgrow.cli.account import print_account, print_columns
    from stream_ballgrow.cli.hints import (
        budget_hints,
        dependency_hints,
        sentinel_hints,
        stream_hints,
        time_hints,
        window_hints,
    )
    from stream_ballgrow.records.mixed import mixed_types_hint

    def progress() -> str:
        totals = local.board.totals()
        rate = totals["read"] / max(time.monotonic() - started, 1e-3)
        counts = [counted(totals[f"{noun}s"], noun) for noun in ("window", "alert")]
        doing = "Closing the open window" if stop.is_set() else "Running"
        return f"{doing}: {totals['read']:,} records ({rate:,.0f}/s), {', '.join(counts)}"

    def on_new_field(name: str) -> None:
        schema = local.inputs.schema
        listed = shlex.quote(",".join([*schema.features, name]))
        cure = (
            f"--measure {shlex.quote(f'mean({name})')}"
            if schema.measures
            else f"--features {listed}"
        )
        note(
            f"Warning: {name!r} is not a feature, as the first records had no number in it. "
            f"To add it, run a file with {cure}."
        )

    print_columns(local.inputs.first.description, local.inputs.schema)
    if hint := mixed_types_hint(local.inputs.first.sample, local.inputs.schema):
        note(f"Warning: {hint}")
    started = time.monotonic()
    with _live(progress) if sys.stderr.isatty() else nullcontext():
        totals = local.run(workers, on_new_field)
    first = local.first_records()
    if local.settings.series == "auto" and not local.settings.measuring:
        for hint in time_hints(first):
            note(f"Warning: {hint}")
    hints = sentinel_hints(local.sentinels()) + stream_hints(first, local.inputs.schema)
    hints += dependency_hints(first, local.settings)
    hints += local.restarts.hints(bool(local.inputs.schema.key))
    hints += window_hints(local.settings, totals) + budget_hints(local.settings, totals)
    print_account(local.board, totals, local.path, time.monotonic() - started, hints)
    return totals
