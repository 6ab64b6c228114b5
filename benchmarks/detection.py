"""Detection quality beside the peers. docs/detection.md gives the method."""

import sys
from collections import defaultdict

import numpy as np
import polars as pl
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks import detection_series
from benchmarks.data import START, labelled_streams, parser_with_data
from benchmarks.measure import score_records
from benchmarks.peers import ONLINE, refitted_isolation_forest
from benchmarks.tables import print_table


def run_ballgrow(stream, seed, timed=False):
    """With every option but the window at its default. `timed` adds a record a minute."""
    frame = pl.DataFrame(stream.values, orient="row")
    options = "--features", ",".join(frame.columns), "--window", stream.window, "--seed", seed
    if timed:
        frame = frame.with_columns(ts=START + 60 * np.arange(frame.height))
    return score_records(frame, *options)


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="our figures are means over so many")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--only", choices=("records", "series"))
    arguments = parser.parse_args()
    if arguments.only != "series":
        compare_records(arguments)
    if arguments.only != "records":
        detection_series.compare(arguments.data, not arguments.no_peers)


def compare_records(arguments):
    quality, alerts = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for stream in labelled_streams(arguments.data):
        scores, later = [], slice(stream.window, None)
        truth = stream.truth[later]
        for seed in range(arguments.seeds):
            score, alerted, _ = run_ballgrow(stream, seed)
            scores.append(("ballgrow", score))
            hits = alerted[later]
            alerts[stream.group].append((hits[stream.ordinary[later]].mean(), hits[truth].mean()))
            if stream.group == "ADBench":
                timed = run_ballgrow(stream, seed, timed=True)[0]
                scores.append(("ballgrow, with a steady time", timed))
        if not arguments.no_peers:
            for name, make in ONLINE.items():
                step = make(stream.values.shape[1])
                scores.append((name, np.array([step(row.tolist()) for row in stream.values])))
            forest = refitted_isolation_forest(stream.values, stream.window)
            scores.append(("IsolationForest, refitted", forest))
        for name, score in scores:
            pair = roc_auc_score(truth, score[later]), average_precision_score(truth, score[later])
            quality[name][stream.group].append(pair)
        print(stream.name, file=sys.stderr)
    print_table(
        ["mean ROC AUC / average precision", *alerts],
        [[name, *(_means(groups[group]) for group in alerts)] for name, groups in quality.items()],
    )
    print_table(
        ["our alerts", "mean share of normal records", "mean recall"],
        [[group, *(f"{x:.2%}" for x in np.mean(rows, axis=0))] for group, rows in alerts.items()],
    )


def _means(pairs):
    return "{:.3f} / {:.3f}".format(*np.mean(pairs, axis=0)) if pairs else ""


if __name__ == "__main__":
    main()
