"""Detection quality beside the peers. docs/detection.md gives the method."""

import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks.data import labelled_streams, parser_with_data
from benchmarks.peers import ONLINE, refitted_isolation_forest
from benchmarks.tables import print_table


def run_ballgrow(stream, seed):
    """Through the real command, with every option but the window at its default."""
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch, "in.npy"), Path(scratch, "out")
        np.save(path, stream.values)
        options = ["--window", stream.window, "--seed", seed, "--scores", "--out", out]
        line = [sys.executable, "-m", "stream_ballgrow", "run", path, *options]
        subprocess.run(list(map(str, line)), check=True, capture_output=True)
        alerted = np.zeros(len(stream.values), bool)
        with (out / "alerts.jsonl").open("rb") as lines:
            alerted[[json.loads(line)["offset"] for line in lines]] = True
        incidents = json.loads((out / "totals.json").read_text())["incidents"]
        return pl.read_csv(out / "scores.csv")["score"].to_numpy(), alerted, incidents


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="run us with seeds 0, 1, ...")
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    quality, alerts = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for stream in labelled_streams(arguments.data):
        scores, later = {}, slice(stream.window, None)
        truth = stream.truth[later]
        for seed in range(arguments.seeds):
            scores[f"ballgrow, seed {seed}"], alerted, incidents = run_ballgrow(stream, seed)
            if seed == 0:
                hits = alerted[later]
                alerts[stream.group].append(
                    (
                        hits[stream.ordinary[later]].mean(),
                        hits[truth].mean(),
                        alerted.sum(),
                        incidents,
                    )
                )
        if not arguments.no_peers:
            for name, make in ONLINE.items():
                step = make(stream.values.shape[1])
                scores[name] = np.array([step(row.tolist()) for row in stream.values])
            scores["IsolationForest, refitted"] = refitted_isolation_forest(
                stream.values, stream.window
            )
        for name, score in scores.items():
            pair = roc_auc_score(truth, score[later]), average_precision_score(truth, score[later])
            quality[name][stream.group].append(pair)
        print(stream.name, file=sys.stderr)
    print_table(
        ["mean ROC AUC / average precision", *next(iter(quality.values()))],
        [
            [
                name,
                *("{:.3f} / {:.3f}".format(*np.mean(pairs, axis=0)) for pairs in groups.values()),
            ]
            for name, groups in quality.items()
        ],
    )
    print_table(
        ["our alerts", "mean share of normal records", "mean recall", "alerts", "incidents"],
        [
            [
                group,
                *(f"{x:.2%}" for x in np.mean(rows, axis=0)[:2]),
                *(f"{x:,.0f}" for x in np.sum(rows, axis=0)[2:]),
            ]
            for group, rows in alerts.items()
        ],
    )


if __name__ == "__main__":
    main()
