"""Measures scores and alerts against known labels."""

import statistics
from typing import Any

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.local.hub import Emitted, Scores
from stream_ballgrow.local.rates import RateTrials
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.records.numbers import MISSING

USUAL_NORMAL = ("0", "false", "no", "normal", "benign", "ok")
GOOD_AUC = 0.7
"""Below this, another alert rate would mostly add false alerts."""


class Labels:
    def __init__(self, column: str, normal: tuple[str, ...]) -> None:
        self._column = column
        self._normal = _tidy(pl.Series(normal or USUAL_NORMAL)).to_list()

    def truth(self, batch: Batch) -> pl.Series:
        """True for an anomaly, and null where there is no label."""
        assert batch.context is not None
        labels = _tidy(batch.context.get_column(self._column))
        normal = labels.is_in(self._normal)
        return (~normal).set(labels.is_in(list(MISSING)) & ~normal, None)


class Backtest:
    """Labels and scores both come in record order. Holds 10 bytes a record."""

    def __init__(self, labels: Labels, trials: RateTrials) -> None:
        self._labels, self._trials = labels, trials
        self._truth: list[pl.Series] = []
        self._scores: list[pl.DataFrame] = []

    def add_records(self, parsed: Parsed) -> Mask:
        """Returns which are labelled as anomalies."""
        self._truth.append(self._labels.truth(parsed.batch))
        self._trials.feed(parsed)
        return self._truth[-1].fill_null(False).to_numpy()

    def add_output(self, output: Emitted) -> None:
        self._trials.own.add(output)
        if isinstance(output, Scores):
            self._scores.append(output.frame.select("score", "alert"))

    def result(self) -> dict[str, Any]:
        """Records with no label are left out. A figure that needs a missing class is None."""
        frame = pl.concat(self._scores).with_columns(truth=pl.concat(self._truth)).drop_nulls()
        scores, alerts, truth = (column.to_numpy() for column in frame.get_columns())
        anomalies, hits = int(truth.sum()), int((alerts & truth).sum())
        auc, precision = rank_quality(truth, scores) if 0 < anomalies < len(truth) else (None, None)
        rates = self._trials.finish(pl.concat(self._truth))
        ranks_well = auc is not None and auc >= GOOD_AUC
        return {
            "labelled": len(truth),
            "anomalies": anomalies,
            "anomalies_alerted": hits,
            "roc_auc": auc,
            "average_precision": precision,
            "alert_precision": hits / int(alerts.sum()) if alerts.any() else None,
            "alert_recall": hits / anomalies if anomalies else None,
            "alert_rates": rates,
            "suggested_alert_rate": better_rate(rates, self._trials.own.rate)
            if ranks_well
            else None,
        }


def better_rate(trials: list[dict[str, Any]], own: float) -> float | None:
    """The rate with the best F1, if the run's own finds under half as many anomalies."""

    def f1(trial: dict[str, Any]) -> float:
        return statistics.harmonic_mean([trial["recall"], trial["precision"] or 0])

    (used,) = (trial for trial in trials if trial["alert_rate"] == own)
    best = max(trials, key=f1)
    return float(best["alert_rate"]) if 2 * used["recall"] < best["recall"] else None


def rank_quality(truth: Mask, scores: Floats) -> tuple[float, float]:
    """ROC AUC and average precision, with equal scores taken together."""
    order = np.argsort(-scores)
    ends = np.append(np.flatnonzero(np.diff(scores[order])), len(scores) - 1)
    hits = np.cumsum(truth[order])[ends]
    recall, fallout = np.append(0, hits / hits[-1]), np.append(0, ends + 1 - hits)
    auc = np.trapezoid(recall, fallout / fallout[-1])
    return float(auc), float((np.diff(recall) * hits / (ends + 1)).sum())


def _tidy(labels: pl.Series) -> pl.Series:
    """`Normal.` is `normal`, and `0.0` is `0`."""
    return labels.fill_null("").str.strip_chars().str.to_lowercase().str.replace(r"\.0*$", "")
