"""Which columns changed: planted changes in real tables, beside Evidently's default report."""

import json
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.data import parser_with_data
from benchmarks.measure import peer_python
from benchmarks.tables import print_table
from stream_ballgrow import StreamDetector
from stream_ballgrow.drift.columns import ColumnDrift
from stream_ballgrow.drift.spans import Span
from stream_ballgrow.model.model import WINDOW_SAMPLE

WINDOWS, FEWEST, MOST_RECORDS, MOST_FEATURES = 10, 4000, 20_000, 30
CHANGES = {
    "location": lambda x, rng: x + 0.5 * x.std(),
    "spread": lambda x, rng: np.median(x) + 1.6 * (x - np.median(x)),
    "shape": lambda x, rng: x.mean() + x.std() * rng.choice([-1, 1], len(x)),
    "missing": lambda x, rng: np.where(rng.random(len(x)) < 0.15, np.nan, x),
    "correlation": lambda x, rng: rng.permutation(x),
    "mix": lambda x, rng: np.where(rng.random(len(x)) < 0.3, "low", x),
    "none": None,
}


def planted(values, kind, rng):
    """Shuffled, with one column changed in the second half. `group` is a random column's thirds."""
    values = rng.permutation(values)[:MOST_RECORDS, :MOST_FEATURES]
    values = values[:, [len(np.unique(x)) > 10 for x in values.T]]
    thirds = (
        pl.Series(values[:, rng.integers(values.shape[1])]).rank("ordinal") * 3 // (len(values) + 1)
    )
    columns = {f"x{f}": x.copy() for f, x in enumerate(values.T)}
    columns["group"] = rng.permutation(np.array(["low", "mid", "top"])[thirds])
    strongest = np.abs(np.corrcoef(values.T) - np.eye(values.shape[1])).sum(axis=1).argmax()
    name = {"mix": "group", "correlation": f"x{strongest}"}.get(
        kind, f"x{rng.integers(values.shape[1])}"
    )
    if change := CHANGES[kind]:
        columns[name][len(values) // 2 :] = change(columns[name][len(values) // 2 :], rng)
    return pl.DataFrame(columns).fill_nan(None), {name} if change else set()


def ours(frame):
    started = time.perf_counter()
    detector = StreamDetector(
        window=len(frame) // WINDOWS, categories="group", features=frame.columns[:-1]
    )
    events = detector.update(frame).column_drift
    return [name for event in events for name in event["columns"]], time.perf_counter() - started


def columns_alone(frame):
    """The part that does the report's job, on samples as large, with no clusters or scores."""
    started, drift, named = time.perf_counter(), ColumnDrift(), []
    for number, window in enumerate(frame.iter_slices(len(frame) // WINDOWS)):
        sample = window.sample(min(len(window), WINDOW_SAMPLE), seed=0)
        drift, changes = drift.observe(
            sample[:, :-1].to_numpy(), sample[:, -1:], Span(number, number)
        )
        named += [frame.columns[one.column] for one in changes]
    return named, time.perf_counter() - started


def main():
    folder, rng = parser_with_data(__doc__).parse_args().data, np.random.default_rng(0)
    tables = [np.load(path)["X"].astype(float) for path in sorted(folder.glob("adbench/*.npz"))]
    tables = [
        x
        for x in tables
        if len(x) >= FEWEST and sum(len(np.unique(c)) > 10 for c in x.T[:MOST_FEATURES]) > 3
    ]
    cases = [(kind, *planted(values, kind, rng)) for values in tables for kind in CHANGES]
    ours(cases[0][1])  # Loads the kernels.
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"{n}.parquet") for n in range(len(cases))]
        for path, (_, frame, _) in zip(paths, cases, strict=True):
            frame.write_parquet(path)
        script = Path(__file__).with_name("evidently_script.py")
        line = [
            peer_python(Path(scratch), "evidently", "pandas<3", "pyarrow"),
            "-P",
            script,
            *paths,
        ]
        found = {"Evidently": list(map(json.loads, subprocess.check_output(line).splitlines()))}
    for name, judge in ("the whole detector", ours), ("its column drift alone", columns_alone):
        found[name] = [judge(frame) for _, frame, _ in cases]
    rows = []
    for name, answers in found.items():
        counts = defaultdict(lambda: np.zeros(2))
        for (kind, _, truth), (named, _) in zip(cases, answers, strict=True):
            for key in (kind, "all"):
                counts[key] += 2 * len(truth & {*named}), len(truth) + len({*named})
        scores = [f"{np.divide(*counts[key]):.2f}" for key in (*list(CHANGES)[:-1], "all")]
        rows.append(
            [name, *scores, f"{counts['none'][1]:.0f}", f"{sum(x for _, x in answers):.1f}"]
        )
    print_table(
        [f"F1 on {len(tables)} tables", *[*CHANGES][:-1], "all", "named with no change", "seconds"],
        rows,
    )


if __name__ == "__main__":
    main()
