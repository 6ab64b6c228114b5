"""The short script that one would write instead: polars and a refitted isolation forest.

Usage: python -m benchmarks.forest_script KDD.csv [read]. With `read`, it only reads the file.
"""

import sys

import polars as pl

from benchmarks.data import KDD_FEATURES

WINDOW, PAST = 10_000, 80_000

if __name__ == "__main__":
    kinds = {f"x{i}": pl.Float64 if i in KDD_FEATURES else pl.String for i in range(42)}
    frame = pl.read_csv(sys.argv[1], has_header=False, schema=kinds, columns=KDD_FEATURES)
    if sys.argv[2:] != ["read"]:
        from coniferest.isoforest import IsolationForest

        values = frame.to_numpy(order="c")
        for start in range(WINDOW, len(values), WINDOW):
            forest = IsolationForest(n_jobs=2).fit(values[max(start - PAST, 0) : start])
            forest.score_samples(values[start : start + WINDOW])
