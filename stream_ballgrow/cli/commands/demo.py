"""`ballgrow demo`."""

import json
import os
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from stream_ballgrow.cli.options import Running
from stream_ballgrow.cli.running import local_run
from stream_ballgrow.cli.terminal import counted, note
from stream_ballgrow.local.options import Output
from stream_ballgrow.settings import Columns, Settings, TextOptions

FLOWS = "flows.csv"
LIVE_RATE = 10_000
"""Records a second with --listen, so that there is time to watch."""


def demo(settings: Settings, output: Output, running: Running) -> None:
    """The whole job on generated network flows, with planted anomalies and a drift."""
    from stream_ballgrow.local.flows import STORY, generate_flows
    from stream_ballgrow.local.folder import choose_folder

    folder = choose_folder(output.out, output.overwrite, "ballgrow-demo", [])
    note(f"{STORY}\nThe first run compiles its kernels, which takes some seconds.\n")
    flows, planted = generate_flows(settings.seed)
    text = flows.write_csv().encode()
    if "k" not in settings.model_fields_set:
        settings = settings.model_copy(update={"k": 5})
    reading, output = (
        (settings, Columns(), TextOptions()),
        output.model_copy(update={"out": folder}),
    )
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, FLOWS)
        if running.listen:
            os.mkfifo(path)
            threading.Thread(target=_trickle, args=(text, path), daemon=True).start()
        else:
            path.write_bytes(text)
        with local_run([str(path)], reading, output, running) as (job, stop):
            read = job()["read"]
            _report(folder, {offset for offset in planted if offset < read})
            if not (folder / FLOWS).exists():
                (folder / FLOWS).write_bytes(text)
            if running.listen and not stop.is_set():
                note("The page stays up until Ctrl-C.")
                stop.wait()


def _trickle(text: bytes, pipe: Path) -> None:
    lines, step = text.splitlines(keepends=True), LIVE_RATE // 10
    with suppress(BrokenPipeError), pipe.open("wb") as file:
        for start in range(0, len(lines), step):
            file.write(b"".join(lines[start : start + step]))
            time.sleep(0.1)


def _report(folder: Path, planted: set[int]) -> None:
    with (folder / "alerts.jsonl").open("rb") as lines:
        alerted = {json.loads(line)["offset"] for line in lines}
    print(
        f"Found {len(alerted & planted):,} of the {len(planted):,} planted anomalies, "
        f"with {counted(len(alerted - planted), 'other alert')}.",
        flush=True,
    )
