"""What people have said is no cause for an alert, and the alerts that this excuses.

Feedback changes no model and no key's past. So once it is undone, all is as if it had never been.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask, match_columns
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.keys import hash_texts, key_names
from stream_ballgrow.results.alerts import LEAST_SHARE
from stream_ballgrow.results.incidents.groups import MOST_KEYS, AlertGroup
from stream_ballgrow.series.lapses import Lapse

MOST_ITEMS = 100
MUTE_PREFIX = "mute-"
LIKE = 0.3
"""An alert is like a sample if it lies this near, as a share of how far the sample deviated."""
ALIKE = 0.5
"""A lesser feature is excused too, if it lies this near."""


@dataclass(frozen=True)
class Mute:
    name: str
    key: str | None
    feature: str | None
    """Patterns, as in a shell. None matches all."""
    made: float
    until: float
    """Seconds since 1970, by the clock."""
    reason: str = ""

    def has_key(self, key: str | None) -> bool:
        return matches(key, self.key)

    def has_feature(self, name: str) -> bool:
        return matches(name.casefold(), self.feature and self.feature.casefold())


@dataclass(frozen=True)
class Acceptance:
    name: str
    """The incident's."""
    alerts: AlertGroup
    summary: str
    made: float
    reason: str = ""
    features: tuple[str, ...] = ()
    """Those that `alerts` has."""

    def with_features(self, features: tuple[str, ...]) -> "Acceptance | None":
        """None if the feature that it is about is gone."""
        if self.features in ((), features):
            return self
        if not self.alerts.outlasts(columns := match_columns(self.features, features)):
            return None
        return replace(self, alerts=self.alerts.with_features(columns), features=features)

    def has_key(self, key: str | None) -> bool:
        keys = self.alerts.keys
        return key in keys or len(keys) in (0, MOST_KEYS)

    def has_lapse(self, lapse: AlertGroup) -> bool:
        """This one lapse, and no later one. A silence is known by the record before it."""
        own = self.alerts
        if (
            own.kind != lapse.kind
            or bool(own.keys) != bool(lapse.keys)
            or not own.pull[lapse.leader]
        ):
            return False
        if lapse.keys_left or lapse.is_gap:
            same = own.first <= lapse.first <= own.last
        else:
            values = (one.samples.records.values[0] for one in (own, lapse))
            moved = (
                own.kind == "stuck"
                and len(own.keys) <= 1
                and len({x[lapse.leader] for x in values}) > 1
            )
            same = own.since == lapse.since and not moved
        return same and all(map(self.has_key, lapse.keys))

    def has_alerts(self, group: AlertGroup) -> bool:
        if not (self.alerts.count and all(map(self.has_key, group.keys))):
            return False
        like = _like(group.samples.records, group.samples.expected, self.alerts, by_past=False)
        return bool(like[:, group.leader].all())


@dataclass(frozen=True)
class Undo:
    name: str


Item = Mute | Acceptance


@dataclass(frozen=True)
class Feedback:
    mutes: tuple[Mute, ...] = ()
    accepted: tuple[Acceptance, ...] = ()
    tick: int = 0
    """The one that brought it."""

    @staticmethod
    def of(items: Sequence[Item], tick: int = 0) -> "Feedback":
        mutes = tuple(one for one in items if isinstance(one, Mute))
        return Feedback(mutes, tuple(one for one in items if isinstance(one, Acceptance)), tick)

    @property
    def items(self) -> tuple[Item, ...]:
        return *self.mutes, *self.accepted

    def with_features(self, features: tuple[str, ...]) -> "Feedback":
        kept = filter(None, (one.with_features(features) for one in self.accepted))
        return replace(self, accepted=tuple(kept))

    def outcome(
        self, group: AlertGroup, features: tuple[str, ...], name: str | None = None
    ) -> Literal["normal", "muted"] | None:
        """Why that group, or the incident of that name, needs nobody's attention."""
        for one in self.accepted:
            if one.name == name or (one.has_alerts if group.count else one.has_lapse)(group):
                return "normal"
        if not self.mutes:
            return None
        names, pull = group.names(features), np.abs(group.pull)
        for key in group.keys or [None]:
            mutes = [mute for mute in self.mutes if mute.has_key(key)]
            left = [not any(mute.has_feature(name) for mute in mutes) for name in names]
            # What is left of the alerts must be no more than noise, and of a lapse, nothing.
            if left[group.leader] or pull[left].max(initial=0) > LIKE**2 * group.count:
                return None
        return "muted"

    def unmuted(self, lapse: Lapse, features: tuple[str, ...]) -> list[Lapse]:
        """`lapse` without its muted keys, if any key is left."""
        if not (self.mutes and lapse.of_keys):
            return [lapse]
        names = [
            name for name, pull in zip((*features, "records"), lapse.pull, strict=True) if pull
        ]
        keys, muted = key_names(lapse.records), np.ones(len(lapse.records), bool)
        for name in names:
            mutes = [mute for mute in self.mutes if mute.has_feature(name)]
            muted &= [any(mute.has_key(key) for mute in mutes) for key in keys]
        rows = np.flatnonzero(~muted)
        left = replace(
            lapse, pull=lapse.pull * len(rows) / len(keys), records=lapse.records.take(rows)
        )
        return [left] if len(rows) else []

    def excuses(
        self, alerts: Batch, expected: Floats, features: tuple[str, ...], by_past: bool
    ) -> Iterator[tuple[str, Mask]]:
        """Each item's name, and (alerts, features and categories): what it excuses."""
        keys, names = key_names(alerts), (*features, *alerts.categories)
        for item in self.items:
            known = {key: item.has_key(key) for key in set(keys)}
            rows = np.array([known[key] for key in keys])[:, None]
            if isinstance(item, Mute):
                yield item.name, rows & np.array(list(map(item.has_feature, names)))
            elif item.alerts.count and rows.any():
                yield item.name, rows & _like(alerts, expected, item.alerts, by_past)


NO_FEEDBACK = Feedback()


def matches(text: str | None, pattern: str | None) -> bool:
    return pattern in (None, "*", text) or (text is not None and fnmatchcase(text, pattern or ""))


def _like(alerts: Batch, expected: Floats, accepted: AlertGroup, by_past: bool) -> Mask:
    """An alert is like a sample by its values. In a series, its gaps to the expectation do too."""
    samples, numeric = accepted.samples, np.arange(expected.shape[1]) < alerts.values.shape[1]
    values, examples = _columns(alerts), _columns(samples.records)
    gaps, far = values - expected * numeric, examples - samples.expected * numeric
    excused = np.zeros(values.shape, bool)
    for example, gap, shares in zip(examples, far, np.abs(samples.shares), strict=True):
        leading = (shares >= min(LEAST_SHARE, shares.max() / 10)) & np.isfinite(gap)
        if not shares[leading].any():
            continue
        unit, weights = np.where(numeric, np.abs(gap), 1), shares[leading] / shares[leading].sum()
        # Once the expectation has followed the accepted value, a gap on top of that is new.
        elsewhere = np.where(np.abs(expected - example) > ALIKE * unit, gaps - gap, np.inf)
        for misses in [values - example, elsewhere][: 1 + by_past]:
            with np.errstate(all="ignore"):
                misses = np.abs(misses) / unit
                like = (misses[:, leading] ** 2 * weights).sum(axis=1) <= LIKE**2
            excused |= like[:, None] & (leading | (misses <= ALIKE))
    return excused


def _columns(batch: Batch) -> Floats:
    """A category is its hash, so that another text is far away."""
    texts = [] if batch.context is None else map(batch.context.get_column, batch.categories)
    return np.column_stack([batch.values, *map(hash_texts, texts)])
