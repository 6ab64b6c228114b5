"""A record's score: by its key's past if it has one, else by the memory; and by its categories."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Points
from stream_ballgrow.errors import InputError, suggest
from stream_ballgrow.model.model import Model
from stream_ballgrow.model.residuals.scorer import overall
from stream_ballgrow.model.scoring.scorer import SHARPNESS, Scorer, combine
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.keys import hash_texts
from stream_ballgrow.series.follower import Followed, Follower
from stream_ballgrow.settings import Rule

Rules = list[tuple[int, Rule]]
Adopt = Callable[[Floats, Floats], Floats]
"""From values and the parts of their scores, to those parts with what a shard has adopted."""


@dataclass(frozen=True)
class Scored:
    scores: Floats
    deviations: Floats
    """By the memory."""
    waiting: Mask
    """The memory would alert, and the shard has not adopted it."""
    logs: Floats | None
    """(2, records): the log score of the residuals, now and lately. NaN if there is none."""
    rows: Ints
    """The alerts. The next two have a row for each, and the categories follow the features."""
    expected: Floats
    shares: Floats
    excused: dict[str, int] = field(default_factory=dict)
    """The alerts that each piece of feedback has held back."""


def score_batch(
    batch: Batch,
    model: Model,
    rules: Rules,
    followed: Followed | None,
    follower: Follower,
    adopt: Adopt | None = None,
) -> Scored:
    return _score(batch, model, rules, followed, follower.smooth, None, adopt)


def excuse(
    scored: Scored,
    excuses: Iterable[tuple[str, Mask]],
    batch: Batch,
    model: Model,
    rules: Rules,
    followed: Followed | None,
) -> Scored:
    """Judge alerts again without their excused features. What the model learns stays as it was."""
    named = [(name, mask) for name, mask in excuses if mask.any()]
    if not named:
        return scored
    excused = np.zeros((len(batch), scored.shares.shape[1]), bool)
    excused[scored.rows] = np.any([mask for _, mask in named], axis=0)
    # Where excused features were the main reason, the key's running mean is theirs too.
    touched = np.zeros(len(batch), bool)
    touched[scored.rows] = (np.abs(scored.shares) * excused[scored.rows]).sum(axis=1) > 0.5
    lately = np.where(touched, -np.inf, np.nan if scored.logs is None else scored.logs[1])
    again = _score(batch, model, rules, followed, lambda *_: lately, excused)
    kept, gone = np.isin(again.rows, scored.rows), ~np.isin(scored.rows, again.rows)
    weights = [(np.abs(scored.shares) * mask)[gone].sum(axis=1) for _, mask in named]
    return replace(
        scored,
        scores=np.minimum(scored.scores, again.scores),
        rows=again.rows[kept],
        expected=again.expected[kept],
        shares=again.shares[kept],
        excused=Counter(named[i][0] for i in np.argmax(weights, axis=0).tolist()),
    )


def _score(
    batch: Batch,
    model: Model,
    rules: Rules,
    followed: Followed | None,
    smooth: Callable[[Followed, Floats], Floats],
    excused: Mask | None,
    adopt: Adopt | None = None,
) -> Scored:
    values, residual, threshold = batch.values, model.residual, model.threshold
    rarities, features = _rarities(batch, model), values.shape[1]
    if excused is not None:
        values = np.where(excused[:, :features], np.nan, values)
        rarities *= ~excused[:, features:].T
    if residual and residual.active and residual.counters.any():
        values = np.where(residual.counters, np.nan, values)  # One total says nothing of another.
    values, parts = _by_memory(values, model.scorer, rules)
    scores = combine(adopt(values, parts) if adopt else parts)
    waiting = scores > model.scorer.threshold
    scores, logs = scores * (threshold / model.scorer.threshold), None
    own: Mask = np.zeros(len(batch), bool)
    if followed and residual:
        residuals = _ruled(batch.values, followed, rules)
        if excused is not None:
            residuals = residuals * ~excused[:, :features]
        now = np.where(followed.expected.grown, overall(residual.views(residuals)), np.nan)
        logs = np.array([now, smooth(followed, now)])
        own = followed.expected.grown & residual.active
        by_past = residual.scores(residuals, now, logs[1], followed.expected.familiar)
        scores = np.where(own, by_past, scores)
    if excused is not None:
        scores = scores * ~excused[:, :features].all(axis=1)
    if batch.categories:
        each = np.array([scores, *(threshold * rarities)])
        scores = each.max(axis=0)

    rows = (scores > (threshold if model.scorer.warm else np.inf)).nonzero()[0]
    expected, shares = (
        model.scorer.cells.explain(values[rows]) if len(rows) else (values[rows],) * 2
    )
    if followed and own[rows].any():
        mine = own[rows]
        expected[mine], shares[mine] = _explain(followed, residuals, rows[mine])
    if batch.categories:
        weights = (each[:, rows] / scores[rows]).T ** SHARPNESS
        weights /= weights.sum(axis=1, keepdims=True)
        shares = np.hstack([shares * weights[:, :1], -weights[:, 1:]])
        usual = [_commonest(model, name) for name in batch.categories]
        expected = np.hstack([expected, np.tile(usual, (len(rows), 1))])
    return Scored(scores, parts[1], waiting, logs, rows, expected, shares)


@lru_cache(maxsize=8)
def resolve_rules(rules: tuple[str, ...], features: tuple[str, ...]) -> Rules:
    """Each rule with its feature's index."""
    index = {name.casefold(): f for f, name in enumerate(features)}
    resolved = []
    for rule in map(Rule.parse, rules):
        if (f := index.get(rule.feature.strip().casefold())) is None:
            hint = suggest(rule.feature, features)
            raise InputError(f"--rule names {rule.feature!r}, which is not a feature. {hint}")
        resolved.append((f, rule))
    return resolved


def rules_for(rules: tuple[str, ...], dropped: set[str]) -> tuple[str, ...]:
    """Those that are left once these features are dropped."""
    gone = {name.casefold() for name in dropped}
    return tuple(x for x in rules if Rule.parse(x).feature.strip().casefold() not in gone)


def _excused(gaps: Floats, rule: Rule) -> Mask:
    return (gaps * rule.direction < 0) | (np.abs(gaps) < rule.least)


def _by_memory(values: Floats, scorer: Scorer, rules: Rules) -> tuple[Floats, Floats]:
    """A deviation that a rule excuses is treated as missing, and the record is judged again."""
    parts = scorer.parts(values)
    if not rules:
        return values, parts
    values, gaps = values.copy(), values - scorer.cells.explain(values)[0]
    for f, rule in rules:
        values[_excused(gaps[:, f], rule), f] = np.nan
    return values, np.minimum(parts, scorer.parts(values))


def _ruled(values: Floats, followed: Followed, rules: Rules) -> Points:
    if not rules:
        return followed.expected.residuals
    residuals = followed.expected.residuals.copy()
    gaps = values - followed.in_input_units(np.arange(len(values)))
    for f, rule in rules:
        residuals[:, :, f] *= ~_excused(gaps[:, :, f], rule)
    return residuals


def _explain(followed: Followed, residuals: Points, rows: Ints) -> tuple[Floats, Floats]:
    """By the view that each record misses by most."""
    view = np.square(residuals[:, rows], dtype=np.float64).sum(axis=2).argmax(axis=0)
    gaps = residuals[view, rows].astype(np.float64)
    shares = gaps * np.abs(gaps) / np.maximum((gaps**2).sum(axis=1, keepdims=True), 1e-300)
    return followed.in_input_units(rows)[view, np.arange(len(rows))], shares


def _rarities(batch: Batch, model: Model) -> Floats:
    """(categories, records). A value that is missing is not rare."""
    rarities = np.zeros((len(batch.categories), len(batch)))
    for row, name in zip(rarities, batch.categories, strict=True):
        if batch.context is not None and (counts := model.categories.get(name)):
            column = batch.context.get_column(name)
            row[:] = counts.rarities(hash_texts(column)) * column.is_not_null().to_numpy()
    return rarities


def _commonest(model: Model, category: str) -> float:
    counts = model.categories.get(category)
    return counts.counts.max(initial=0) / max(counts.total, 1) if counts else 0.0
