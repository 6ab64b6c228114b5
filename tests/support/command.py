import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

BIN = Path(sys.executable).parent


def command(*arguments, program="ballgrow"):
    return [str(BIN / program), *map(str, arguments)]


def ballgrow(*arguments, status=0, **options):
    done = subprocess.run(command(*arguments), capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def status_unread(closing, *arguments, **options):
    """The status when nobody reads standard output. `closing` is the shell's, such as `>&-`."""
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        line = ["sh", "-c", f'exec "$@" {closing}', "sh", *command(*arguments)]
        return subprocess.run(line, stdout=pipe, timeout=120, **options).returncode


def results(folder, kind):
    return [json.loads(line) for line in (folder / f"{kind}.jsonl").read_bytes().splitlines()]


def totals(folder):
    return json.loads((folder / "totals.json").read_text())


def write_csv(path, values, header="a,b,c"):
    np.savetxt(path, values, delimiter=",", header=header, comments="", fmt="%.17g")
    return path
