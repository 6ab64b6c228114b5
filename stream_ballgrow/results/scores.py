"""A record's score: by its key's past if it has one, else by the memory; and by its categories."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask
from stream_ballgrow.model.model import SERIES_THRESHOLD, Model
from stream_ballgrow.model.scoring.scorer import SHARPNESS, Scorer, combine
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.keys import hash_texts
from stream_ballgrow.rules import Rule, Rules
from stream_ballgrow.series.follower import Followed

Adopt = Callable[[Floats, Floats], Floats]
"""From values and the parts of their scores, to those parts with what a shard has adopted."""
LEAST_LEAD = 0.05
"""An alert of a key that was firing already is lifted over the threshold by about this share."""


@dataclass(frozen=True)
class Scored:
    scores: Floats
    threshold: float
    deviations: Floats
    """By the memory."""
    waiting: Mask
    """The memory would alert, and the shard has not adopted it."""
    rows: Ints
    """The alerts. The next three have a row for each, and the categories follow the features."""
    limits: Floats
    """How many times its limit each one is, on a scale that grows as a square at first."""
    expected: Floats
    shares: Floats
    excused: dict[str, int] = field(default_factory=dict)
    """The alerts that each piece of feedback has held back."""

    def only(self, kept: Mask) -> "Scored":
        """With some of the alerts."""
        names = "rows", "limits", "expected", "shares"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})


def score_batch(
    batch: Batch,
    model: Model | None,
    rules: Rules,
    followed: Followed | None,
    rate: float,
    adopt: Adopt | None = None,
    excused: Mask | None = None,
) -> Scored:
    """With no model, only the records that their key's past scores can alert.

    `rate` is the alert rate, unless the model has one.
    """
    values, (n, d) = batch.values, batch.values.shape
    threshold = model.threshold if model else SERIES_THRESHOLD
    scores, deviations, waiting = np.zeros(n), np.zeros(n), np.zeros(n, bool)
    rarities, counted = _rarities(batch, model), np.ones((n, d), bool)
    if excused is not None:
        counted, rarities = ~excused[:, :d], rarities * ~excused[:, d:].T
        values = np.where(counted, values, np.nan)
    if model:
        if model.counters is not None and model.counters.any():
            values = np.where(model.counters, np.nan, values)  # One total says nothing of another.
        ranked = ~followed.own if followed else np.ones(n, bool)
        values, parts = _by_memory(values, model.scorer, rules, ranked)
        scores, deviations = combine(adopt(values, parts) if adopt else parts), parts[1]
        waiting = scores > model.scorer.threshold
        scores = scores * (threshold / model.scorer.threshold)
    warm = bool(model and model.scorer.warm)
    may_alert, own = np.full(n, warm), np.zeros(n, bool)
    if followed:
        rate = (model and model.rate) or rate
        by_past, surprises = _by_past(followed, rate, None if excused is None else counted)
        by_past = threshold * by_past
        own = followed.own | ((by_past > np.maximum(scores, threshold)) & warm)
        scores, may_alert = np.where(own, by_past, scores), may_alert | own
    if excused is not None:
        scores = scores * counted.any(axis=1)
    each = np.array([scores, *(threshold * warm * rarities)])
    scores = each.max(axis=0)

    rows = ((scores > threshold) & may_alert).nonzero()[0]
    expected, shares = np.full((len(rows), d), np.nan), np.zeros((len(rows), d))
    limits = np.minimum(scores[rows] / threshold, 1e6) ** 2
    if model and not (mine := own[rows]).all():
        expected[~mine], shares[~mine] = model.scorer.cells.explain(values[rows[~mine]])
    if followed and (mine := own[rows]).any():
        terms = (followed.judged.terms * counted)[rows[mine]].astype(np.float64)
        expected[mine], limits[mine] = followed.expected(rows[mine]), surprises[rows[mine]]
        shares[mine] = terms / np.maximum(np.abs(terms).sum(axis=1, keepdims=True), 1e-300)
    if batch.categories:
        weights = (each[:, rows] / scores[rows]).T ** SHARPNESS
        weights /= weights.sum(axis=1, keepdims=True)
        shares = np.hstack([shares * weights[:, :1], -weights[:, 1:]])
        usual = [_commonest(model, name) for name in batch.categories]
        expected = np.hstack([expected, np.tile(usual, (len(rows), 1))])
    return Scored(scores, threshold, deviations, waiting, rows, limits, expected, shares)


def excuse(
    scored: Scored,
    excuses: Iterable[tuple[str, Mask]],
    batch: Batch,
    model: Model | None,
    rules: Rules,
    followed: Followed | None,
    rate: float,
) -> Scored:
    """Judge alerts again without their excused features. What the model learns stays as it was."""
    named = [(name, mask) for name, mask in excuses if mask.any()]
    if not named:
        return scored
    excused = np.zeros((len(batch), scored.shares.shape[1]), bool)
    excused[scored.rows] = np.any([mask for _, mask in named], axis=0)
    again = score_batch(batch, model, rules, followed, rate, None, excused)
    gone = ~np.isin(scored.rows, again.rows)
    weights = [(np.abs(scored.shares) * mask)[gone].sum(axis=1) for _, mask in named]
    return replace(
        again.only(np.isin(again.rows, scored.rows)),
        scores=np.minimum(scored.scores, again.scores),
        deviations=scored.deviations,
        waiting=scored.waiting,
        excused=Counter(named[i][0] for i in np.argmax(weights, axis=0).tolist()),
    )


def _by_past(followed: Followed, rate: float, counted: Mask | None) -> tuple[Floats, Floats]:
    """Over the threshold: above 1 for an alert, and below it for any other record.

    Also gives each record's own surprise, over the limit.
    """
    scores, surprises, alerted = followed.at_rate(rate)
    if counted is not None:
        terms = np.abs(followed.judged.terms)
        left = 1 - (terms * ~counted).sum(axis=1) / np.maximum(terms.sum(axis=1), 1e-30)
        scores, surprises = scores * left, surprises * left
        alerted = alerted & ((left > 0.5) | (scores > 1))
    # A key's score is still high just after a spike. Those records keep their order.
    quiet = np.minimum(scores / (1 + scores**SHARPNESS) ** (1 / SHARPNESS), 1)
    return np.where(alerted, np.maximum(scores, 1 + LEAST_LEAD * scores), quiet), surprises


def _excused(gaps: Floats, rule: Rule) -> Mask:
    return (gaps * rule.direction < 0) | (np.abs(gaps) < rule.least)


def _by_memory(values: Floats, scorer: Scorer, rules: Rules, ranked: Mask) -> tuple[Floats, Floats]:
    """A deviation that a rule excuses is treated as missing, and the record is judged again."""
    parts = scorer.parts_where(values, ranked)
    if not rules:
        return values, parts
    values, gaps = values.copy(), values - scorer.cells.explain(values)[0]
    for f, rule in rules:
        values[_excused(gaps[:, f], rule), f] = np.nan
    return values, np.minimum(parts, scorer.parts_where(values, ranked))


def _rarities(batch: Batch, model: Model | None) -> Floats:
    """(categories, records). A value that is missing is not rare."""
    rarities = np.zeros((len(batch.categories), len(batch)))
    for row, name in zip(rarities, batch.categories, strict=True):
        if model and batch.context is not None and (counts := model.categories.get(name)):
            column = batch.context.get_column(name)
            row[:] = counts.rarities(hash_texts(column)) * column.is_not_null().to_numpy()
    return rarities


def _commonest(model: Model | None, category: str) -> float:
    counts = model.categories.get(category) if model else None
    return counts.counts.max(initial=0) / max(counts.total, 1) if counts else 0.0
