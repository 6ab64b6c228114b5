"""The kernel, summaries, the one-shot fit and `ballgrow run`, each beside its peers."""

import csv
import gzip
import itertools
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import faiss
import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans
from threadpoolctl import threadpool_limits

from benchmarks.data import KDD_FEATURES, KDD_FILE, KDD_IGNORE
from benchmarks.measure import best_times, run_process
from benchmarks.paper_sets import gauss, kdd
from benchmarks.peers import ONLINE
from benchmarks.tables import print_table
from stream_ballgrow import BallGrowKMeans
from stream_ballgrow.core.nearest import nearest
from stream_ballgrow.core.space import Space
from stream_ballgrow.core.summary import SummaryPlan, summarize

PEER_RECORDS = 50_000


def kernel(_):
    rng, rows = np.random.default_rng(0), []
    for d, k in [(5, 200), (18, 200), (34, 26), (34, 800), (128, 200)]:
        points, centers = (rng.normal(size=(n, d)).astype(np.float32) for n in (200_000, k))
        product = np.empty((len(points), k), np.float32)
        calls = [partial(nearest, points, centers), partial(faiss.knn, points, centers, 1)]
        with threadpool_limits(1):
            ours, theirs, sgemm = best_times(
                [*calls, partial(np.matmul, points, centers.T, product)], 7
            )
        rate = 2e-9 * len(points) * k * d / ours
        rows.append([f"{d}, {k}", f"{rate:.0f}", f"{theirs / ours:.2f}", f"{sgemm / ours:.0%}"])
    print_table(
        ["dimensions, centres", "GFLOP/s", "times faiss.knn", "share of sgemm's rate"], rows
    )


def summaries(folder):
    data, rng = kdd(folder / KDD_FILE), np.random.default_rng(0)
    sites = np.array_split(rng.permutation(data.values), 20)
    plan, sizes = SummaryPlan("compact", data.k, 2 * int(data.truth.sum()) // 20), {}

    def build(plan):
        made = [summarize(values, values.astype(np.float32), plan, rng)[0] for values in sites]
        sizes[plan.method] = sum(len(summary.weights) for summary in made)

    build(plan)
    baseline = SummaryPlan("kmeans++", data.k, 0).of_size(sizes["compact"] // 20)
    times = best_times([partial(build, plan), partial(build, baseline)], 2)
    print_table(
        ["summaries of kddSp", "points", "seconds", "times ours"],
        [
            [name, f"{size:,}", f"{t:.2f}", f"{t / times[0]:.1f}"]
            for (name, size), t in zip(sizes.items(), times, strict=True)
        ],
    )


def fit(_):
    values, t = gauss(0.1, 0).values, 5000

    def with_faiss():
        model = faiss.Kmeans(5, 100)
        model.train(narrow := values.astype(np.float32))
        model.index.search(narrow, 1)
        return model.centroids.astype(float)

    fits = {
        "BallGrowKMeans": lambda: (
            BallGrowKMeans(100, n_outliers=t, n_shards=20, random_state=0)
            .fit(values)
            .cluster_centers_
        ),
        "KMeans": lambda: KMeans(100, random_state=0).fit(values).cluster_centers_,
        "MiniBatchKMeans": lambda: (
            MiniBatchKMeans(100, random_state=0).fit(values).cluster_centers_
        ),
        "faiss.Kmeans": with_faiss,
    }
    centers, rows = {}, []
    times = best_times([lambda name=name: centers.update({name: fits[name]()}) for name in fits], 4)
    for name, seconds in zip(fits, times, strict=True):
        squared = Space(np.zeros(5), np.ones(5)).assign_many(values, centers[name])[1]
        rows.append(
            [
                name,
                f"{seconds:.2f}",
                f"{seconds / times[0]:.1f}",
                f"{np.sort(squared)[:-t].sum():,.0f}",
            ]
        )
    print_table(["fit on gauss-0.1", "seconds", "times ours", "trimmed l2 loss"], rows)


def run(folder):
    text, options = gzip.decompress((folder / KDD_FILE).read_bytes()), ["--ignore", KDD_IGNORE]
    with tempfile.TemporaryDirectory() as scratch:
        once, tenfold = Path(scratch, "once.csv"), Path(scratch, "tenfold.csv")
        once.write_bytes(text)
        tenfold.write_bytes(text * 10)
        run_process(once, *options)  # Compiles the kernels, if this is their first use.
        small, runs = run_process(once, *options), []
        script = [sys.executable, "-m", "benchmarks.forest_script", tenfold]
        calls = {
            "ballgrow run": lambda: runs.append(run_process(tenfold, *options)),
            "the same, with --window 100000": partial(
                run_process, tenfold, *options, "--window", 100_000
            ),
            "polars and coniferest": partial(subprocess.run, script, check=True),
            "polars, only reading": partial(subprocess.run, [*script, "read"], check=True),
        }
        times, large = best_times(list(calls.values()), 2), runs[-1]
        rates = {name: large.totals["read"] / t for name, t in zip(calls, times, strict=True)}
        for name, make in ONLINE.items():
            step, started = make(len(KDD_FEATURES)), time.perf_counter()
            with tenfold.open() as lines:
                for row in itertools.islice(csv.reader(lines), PEER_RECORDS):
                    step([float(row[i]) for i in KDD_FEATURES])
            rates[name] = PEER_RECORDS / (time.perf_counter() - started)
    print_table(
        ["ten times KDD as CSV", "records a second", "ours over it"],
        [
            [name, f"{rate:,.0f}", f"{rates['ballgrow run'] / rate:.2f}"]
            for name, rate in rates.items()
        ],
    )
    ratio = large.megabytes / small.megabytes
    print(f"\nPeak memory: {small.megabytes:.0f} MB on KDD, and {ratio:.2f} times that on ten.")
