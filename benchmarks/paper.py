"""The paper's tables and figures. docs/paper.md gives the method."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.data import parser_with_data
from benchmarks.paper_sets import available_sets, gauss, losses
from benchmarks.tables import print_table
from stream_ballgrow.oneshot.algorithm import fit_shards
from stream_ballgrow.oneshot.shards import Alone, Shards
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.roles.dispatcher import shard_of
from stream_ballgrow.settings import FitSettings, usable_cores

BASELINES = ("kmeans++", "kmeans||", "rand")
MEASURES = ("summary size", "l1 loss", "l2 loss", "preRec", "precision", "recall")


def run(data, seed, outliers_on_one_site=False, **options):
    """The paper's measures of one fit, then the points communicated and the processor seconds."""
    options = {"shards": 20, "rounds": 1, "scale": "none", "outliers": data.truth.sum(), **options}
    settings, batch = FitSettings(k=data.k, seed=seed, **options), Batch.of(data.values)
    shards = shard_of(batch.places, FitSettings(shards=settings.shards, seed=seed))
    if outliers_on_one_site:
        shards[data.truth] = 0
    features, parts = tuple(map(str, range(data.values.shape[1]))), batch.split(shards)
    started = time.process_time()
    with ThreadPoolExecutor(usable_cores()) as threads:
        fit = fit_shards(Shards(parts, Alone(), threads.map), features, settings)
    seconds = time.process_time() - started
    found = fit.outliers.records.places[:, 1]
    sent = np.concatenate([site.records.places[:, 1] for site in fit.summary])
    hits, t = data.truth[found].sum(), data.truth.sum()
    size = sum(len(site.points.weights) for site in fit.summary)
    loss = losses(data.values, fit.model.clusters.centers, found)
    return (
        size,
        *loss,
        data.truth[sent].sum() / t,
        hits / len(found),
        hits / t,
        fit.communicated,
        seconds,
    )


def at_size(data, seed, size, asked, **options):
    """Equal records merge, so a baseline must be asked for more points than it will give."""
    for _ in range(8):
        result = run(data, seed, summary_size=round(asked), **options)
        if abs(result[0] / size - 1) <= 0.1:
            return result, asked
        asked *= size / result[0]
    raise SystemExit(f"{options} did not come within 10% of {size} points")


def table(name, make, seeds):
    rows, asked = {}, {}
    for seed in range(seeds):
        data = make(seed)
        rows.setdefault("compact", []).append(ours := run(data, seed))
        for method in BASELINES:
            result, asked[method] = at_size(
                data, seed, ours[0], asked.get(method, ours[0]), method=method
            )
            rows.setdefault(method, []).append(result)
        extra = {
            "compact, second look": {"rounds": 2},
            "Algorithm 2 as written": {"method": "augmented"},
        }
        if name == "gauss-0.1":
            for partition in ("random", "adversarial"):
                crowded = {"partition": partition, "outliers_on_one_site": True}
                extra[f"compact, outliers on one site, {partition} budget"] = crowded
        for label, options in extra.items():
            rows.setdefault(label, []).append(run(data, seed, **options))
    print_table(
        [name, *MEASURES],
        [[label.replace("|", "\\|"), *cells(results)] for label, results in rows.items()],
    )


def cells(results):
    columns = np.array(results).T[: len(MEASURES)]
    return [
        f"{x.mean():.3f} ± {x.std():.3f}" if x.mean() <= 1 else f"{x.mean():,.0f} ± {x.std():,.0f}"
        for x in columns
    ]


def figure(path):
    from matplotlib.figure import Figure

    data, picture = gauss(0.1, 0), Figure(figsize=(10, 7), layout="constrained")
    sweeps = {
        "sites": ("shards", [5, 10, 20, 40]),
        "summary size": ("summary_size", [20_000, 30_000, 45_000]),
    }
    for panels, (label, (option, steps)) in zip(
        picture.subplots(2, 2).T, sweeps.items(), strict=True
    ):
        for method, marker in zip(("compact", *BASELINES), "osd^", strict=True):
            results = np.array([run(data, 0, method=method, **{option: step}) for step in steps])
            x = steps if option == "shards" else results[:, 0]
            for panel, column, title in zip(
                panels, (-2, -1), ("points communicated", "processor seconds"), strict=True
            ):
                panel.semilogy(x, results[:, column], marker=marker, label=method, fillstyle="none")
                panel.set(xlabel=label, ylabel=title)
                panel.grid(alpha=0.3)
    picture.axes[0].legend()
    picture.suptitle("gauss-0.1: 1,000,000 records, k = 100, t = 5,000")
    picture.savefig(path, dpi=90)


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", nargs="+", help="names of sets, or `figure`")
    parser.add_argument("--figure", type=Path, default=Path("docs/images/paper.png"))
    arguments = parser.parse_args()
    for name, make in available_sets(arguments.data).items():
        if name in (arguments.only or [name]):
            table(name, make, arguments.seeds)
    if "figure" in (arguments.only or ["figure"]):
        figure(arguments.figure)


if __name__ == "__main__":
    main()
