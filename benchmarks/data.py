"""The labelled sets, from a folder laid out as docs/data.md says."""

import argparse
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

START = 1_767_571_200
"""A Monday, for sets with no times."""
KDD_FILE = "kddcup.data_10_percent.gz"
KDD_OTHER_COLUMNS = (1, 2, 3, 6, 11, 20, 21, 41)
KDD_IGNORE = ",".join(f"x{i}" for i in KDD_OTHER_COLUMNS)
KDD_FEATURES = [i for i in range(42) if i not in KDD_OTHER_COLUMNS]


class Stream(NamedTuple):
    group: str
    name: str
    values: np.ndarray
    truth: np.ndarray
    window: int
    ordinary: np.ndarray
    """The records that should not alert. KDD's floods are neither these nor anomalies."""


class Series(NamedTuple):
    values: np.ndarray
    times: np.ndarray
    """Seconds since 1970."""
    truth: np.ndarray
    window: int
    skipped: int
    """The first records, which are not ranked."""


def series_sets(folder):
    """SMD and ASD have no times of their own."""
    sets = {}
    for name in "SMD", "ASD", "WSD", "cloud", "SKAB", "NAB":
        for path in sorted(folder.glob(f"{name.lower()}/*.npz")):
            values, truth = _read_npz(path)
            with np.load(path) as arrays:
                steps = (60 if name == "SMD" else 300) * np.arange(len(truth))
                times = arrays.get("time", START + steps).astype(np.int64)
            day = 86_400 // int(np.median(np.diff(times)))
            sizes = {"SMD": (2500, 2500), "ASD": (288, 288), "SKAB": (100, 400), "NAB": (100, 0)}
            one = Series(
                np.ascontiguousarray(values), times, truth, *sizes.get(name, (day, 2 * day))
            )
            sets.setdefault(name, []).append(one)
    return sets


def parser_with_data(description):
    parser = argparse.ArgumentParser(description=description)
    folder = os.environ.get("BALLGROW_DATA")
    parser.add_argument(
        "--data", type=Path, default=folder, required=not folder, help="see docs/data.md"
    )
    return parser


def read_kdd(path):
    """The paper's 34 features, and its outliers: all but the three largest classes."""
    return _kdd_stream(path)[2:4]


def _kdd_stream(path):
    numbers = {f"x{i}": pl.Float64 if i in KDD_FEATURES else pl.String for i in range(42)}
    frame = pl.read_csv(path, has_header=False, schema=numbers)
    usual = frame["x41"].is_in(["normal.", "neptune.", "smurf."])
    values, ordinary = frame[:, KDD_FEATURES].to_numpy(order="c"), frame["x41"] == "normal."
    return Stream("KDD", "kdd", values, ~usual.to_numpy(), 10_000, ordinary.to_numpy())


def labelled_streams(folder):
    for path in sorted(folder.glob("adbench/*.npz")):
        values, truth = _read_npz(path)
        rows = np.random.default_rng(0).permutation(len(values))[:50_000]
        window = min(5000, len(rows) // 10)
        yield Stream("ADBench", path.stem, values[rows], truth[rows], window, ~truth[rows])
    for path in sorted(folder.glob("smd/*.npz")):
        values, truth = _read_npz(path)
        yield Stream("SMD", path.stem, values, truth, 2500, ~truth)
    yield _kdd_stream(folder / KDD_FILE)


def _read_npz(path):
    with np.load(path) as arrays:
        return arrays["X"].astype(float), arrays["y"].astype(bool)
