"""Measures scores and alerts against known labels."""

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.local.hub import Scores
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.numbers import MISSING

USUAL_NORMAL = ("0", "false", "no", "normal", "benign", "ok")


class Backtest:
    """Labels and scores both come in record order. Holds 10 bytes a record."""

    def __init__(self, label: str, normal: tuple[str, ...]) -> None:
        self._label = label
        self._normal = _tidy(pl.Series(normal or USUAL_NORMAL)).to_list()
        self._truth: list[pl.Series] = []
        self._scores: list[pl.DataFrame] = []

    def truth(self, batch: Batch) -> pl.Series:
        """True for an anomaly, and null where there is no label."""
        assert batch.context is not None
        labels = _tidy(batch.context.get_column(self._label))
        normal = labels.is_in(self._normal)
        return (~normal).set(labels.is_in(list(MISSING)) & ~normal, None)

    def add_records(self, batch: Batch) -> None:
        self._truth.append(self.truth(batch))

    def add_scores(self, scores: Scores) -> None:
        self._scores.append(scores.frame.select("score", "alert"))

    def result(self) -> dict[str, float | None]:
        """Records with no label are left out. A figure that needs a missing class is None."""
        frame = pl.concat(self._scores).with_columns(truth=pl.concat(self._truth)).drop_nulls()
        scores, alerts, truth = (column.to_numpy() for column in frame.get_columns())
        anomalies, hits = int(truth.sum()), int((alerts & truth).sum())
        auc, precision = rank_quality(truth, scores) if 0 < anomalies < len(truth) else (None, None)
        return {
            "labelled": len(truth),
            "anomalies": anomalies,
            "anomalies_alerted": hits,
            "roc_auc": auc,
            "average_precision": precision,
            "alert_precision": hits / int(alerts.sum()) if alerts.any() else None,
            "alert_recall": hits / anomalies if anomalies else None,
        }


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
