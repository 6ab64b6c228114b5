"""How time and memory grow with the job, and what each role costs."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import best_times, run_process
from benchmarks.tables import print_table
from tests.support.streams import blobs

CASES = {
    "1,000,000 records, 10 features, defaults": (1_000_000, 10),
    "10 times the records": (10_000_000, 10),
    "10 times the window": (1_000_000, 10, "--window", 100_000),
    "10 times the features": (1_000_000, 100),
    "10 times k": (1_000_000, 10, "--k", 80),
    "10 times the shards": (1_000_000, 10, "--shards", 40),
    "200 windows of 2,000": (400_000, 10, "--window", 2000),
    "2,000 windows of 2,000": (4_000_000, 10, "--window", 2000),
    "start-up: 1,000 records": (1000, 10),
}
ONE_CORE = """
import sys, numpy, stream_ballgrow
values, detector = numpy.load(sys.argv[1], mmap_mode="r"), stream_ballgrow.StreamDetector()
for start in range(0, len(values), 100_000):
    detector.update(values[start : start + 100_000])
detector.flush()
"""


def mixture(records, features):
    return blobs(records, np.random.default_rng(0).uniform(-20, 20, (5, features)))


def scaling(_):
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "in.npy")
        for name, (records, features, *options) in CASES.items():
            np.save(path, mixture(records, features))
            result = run_process(path, *options)
            rows.append([name, f"{result.seconds:.1f}", f"{result.megabytes:.0f}"])
    line = [sys.executable, "-m", "stream_ballgrow", "--help"]
    (seconds,) = best_times([lambda: subprocess.run(line, capture_output=True, check=True)], 3)
    print_table(
        ["ballgrow run", "seconds", "peak MB"], [*rows, ["start-up: --help", f"{seconds:.1f}", ""]]
    )


def features(_):
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for count in (30, 300, 3000):
            np.save(path := Path(scratch, "in.npy"), mixture(50_000, count))
            result = run_process(path, "--workers", 2)
            rows.append([f"{count:,}", f"{result.seconds:.1f}", f"{result.megabytes:.0f}"])
    print_table(["features of 50,000 records", "seconds", "peak MB"], rows)


def auto_k(_):
    with tempfile.TemporaryDirectory() as scratch:
        np.save(path := Path(scratch, "in.npy"), mixture(3_000_000, 10))
        given, auto = best_times([partial(run_process, path, "--k", k) for k in (5, "auto")], 2)
    print(f"--k auto takes {auto / given:.2f} times as long as the right --k.")


def lag(_):
    """The default lag beside a lag of 1, in turns, so that a noisy spell hits both alike."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "in.parquet")
        pl.DataFrame(mixture(10_000_000, 10)).write_parquet(path)
        pairs = [
            [run_process(path, *options).seconds for options in ([], ["--lag", 1])]
            for _ in range(3)
        ]
    print_table(
        ["10,000,000 records: default lag, seconds", "--lag 1", "ratio"],
        [[f"{usual:.1f}", f"{one:.1f}", f"{one / usual:.2f}"] for usual, one in pairs],
    )


def cores(_):
    """Two workers beside one process on one core. Each starts afresh and reads the same file."""
    with tempfile.TemporaryDirectory() as scratch:
        np.save(path := Path(scratch, "in.npy"), mixture(10_000_000, 10))
        core = str(min(os.sched_getaffinity(0)))
        line = ["taskset", "-c", core, sys.executable, "-c", ONE_CORE, path]
        calls = [
            lambda: run_process(path, "--workers", 2),
            lambda: subprocess.run(line, check=True),
        ]
        two, one = best_times(calls, 2)
    print_table(
        ["10,000,000 records: --workers 2, seconds", "StreamDetector on one core", "ratio"],
        [[f"{two:.1f}", f"{one:.1f}", f"{one / two:.2f}"]],
    )
