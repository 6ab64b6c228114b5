"""Detection on series, beside OpenSearch's detector. docs/detection.md gives the method."""

import sys

import numpy as np
import polars as pl
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks.data import series_sets
from benchmarks.events import episodes, nab_score, page_figures
from benchmarks.peers import opensearch
from benchmarks.tables import print_table
from stream_ballgrow import StreamDetector

ASD_LABELLED = 4320
ITS_RULE = 0.2
HEADER = "ROC AUC / AP", "page recall", "precision", "F1", "false pages a week", "normal alerting"


def compare(folder, peers):
    sets, rows = series_sets(folder), []
    nab = sets.pop("NAB")
    for name, streams in sets.items():
        rows.append([f"{name}: ballgrow", *_figures(name, streams, list(map(_ours, streams)))])
        if peers:
            rows.append(
                [f"{name}: OpenSearch", *_figures(name, streams, list(map(_peer, streams)))]
            )
        print(name, file=sys.stderr)
    print_table(["", *HEADER], rows)
    runs = {"ballgrow": _ours}
    if peers:
        runs |= {"OpenSearch": _peer, "without its rule": lambda one: _peer(one, 0)}
    scores = [nab_score([(one.truth, run(one)[1]) for one in nab]) for run in runs.values()]
    print_table(["", *runs], [["NAB", *(f"{score:.1f}" for score in scores)]])


def _ours(stream):
    """Each record's score, whether it alerted, and whether a page began at it."""
    frame = pl.DataFrame(stream.values, orient="row")
    detector = StreamDetector(window=stream.window, features=frame.columns, scores=True)
    frame = frame.with_columns(ts=pl.from_epoch(pl.Series(stream.times)))
    scores, (alerted, paged) = np.zeros(frame.height), np.zeros((2, frame.height), bool)
    for part in detector.update(frame), detector.flush():
        if part.scores is not None:
            scores[part.scores["offset"]] = part.scores["score"]
        alerted[[alert["offset"] for alert in part.alerts]] = True
        pages = [x for x in part.incidents if (x["severity"], x["event"]) == ("major", "opened")]
        paged[[page["first"]["offset"] for page in pages]] = True
    return scores, alerted, paged


def _peer(stream, rule=ITS_RULE):
    """It has no incidents, so each episode of its alerts is a page."""
    scores, alerted = opensearch(stream.values, rule)
    paged = np.zeros_like(alerted)
    paged[episodes(alerted, _near(stream))[:, 0]] = True
    return scores, alerted, paged


def _step(stream):
    return int(np.median(np.diff(stream.times)))


def _near(stream):
    """In records. SKAB's runs last only 20 minutes."""
    return max(1800 // _step(stream), 3) if _step(stream) >= 60 else 30


def _figures(name, streams, runs):
    ranks, tails, normal = [], [], []
    for one, (scores, alerted, paged) in zip(streams, runs, strict=True):
        if (truth := one.truth[one.skipped :]).any():
            later = scores[one.skipped :]
            ranks.append([roc_auc_score(truth, later), average_precision_score(truth, later)])
        count = len(one.truth)
        start = {"SMD": count - count // 2, "ASD": count - ASD_LABELLED}.get(name, one.skipped)
        tails.append((one.truth[start:], paged[start:], _near(one), _step(one)))
        normal.append(alerted[start:][~one.truth[start:]].mean())
    *shares, false = page_figures(tails)
    return (
        "{:.3f} / {:.3f}".format(*np.mean(ranks, axis=0)),
        *(f"{share:.2f}" for share in shares),
        f"{false:.1f}" * (name != "SKAB"),
        f"{np.mean(normal):.2%}",
    )
