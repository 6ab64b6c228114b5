"""What people have said is no cause for an alert, and the alerts that this excuses.

Feedback changes no model and no key's past. So once it is undone, all is as if it had never been.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask, match_columns
from stream_ballgrow.incidents.groups import MOST_KEYS, AlertGroup
from stream_ballgrow.incidents.incident import Incident
from stream_ballgrow.incidents.signals import Signal, Signals
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.keys import hash_texts, key_names
from stream_ballgrow.results.alerts import LEAST_SHARE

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

    def has_lapse(self, kind: str, key: str | None, lapse: Signal) -> bool:
        """This one lapse, and no later one. With no times, a stuck one is known by its value."""
        own = self.alerts
        if own.kind != kind or bool(own.keys) != (key is not None) or not own.pull[lapse.feature]:
            return False
        untimed = kind == "stuck" and lapse.began < 0 and len(own.keys) <= 1
        moved = untimed and lapse.value not in own.samples.records.values[:, lapse.feature]
        return lapse.began <= own.last_time and not moved and self.has_key(key)

    def has_alerts(self, group: AlertGroup) -> bool:
        if not (self.alerts.count and group.count and all(map(self.has_key, group.keys))):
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
        self, one: Incident, features: tuple[str, ...]
    ) -> Literal["normal", "muted"] | None:
        """Why that incident needs nobody's attention."""
        group = one.alerts
        if any(x.name == one.name or x.has_alerts(group) for x in self.accepted):
            return "normal"
        if not self.mutes:
            return None
        names, pull = group.names(features), np.abs(group.pull)
        for suspect in one.suspects.values():
            left = np.array([not self.is_muted(suspect.key, name) for name in names])
            # What is left of the alerts must be no more than noise.
            if (
                left[suspect.feature]
                or pull[left].max(initial=0) * bool(group.count) > LIKE**2 * group.count
            ):
                return None
        return "muted"

    def unexcused(self, signals: Signals, features: tuple[str, ...]) -> Signals:
        """Without the lapses that it covers. Workers have left out such alerts already."""
        if signals.kind == "records" or not self.items:
            return signals
        names, keys = (*features, "records"), key_names(signals.samples.records)
        excused = [
            self.is_muted(key, names[one.feature])
            or any(x.has_lapse(signals.kind, key, one) for x in self.accepted)
            for key, one in zip(keys, map(Signal._make, signals.rows.tolist()), strict=True)
        ]
        return signals.take(np.flatnonzero(np.logical_not(excused)))

    def is_muted(self, key: str | None, feature: str) -> bool:
        return any(mute.has_key(key) and mute.has_feature(feature) for mute in self.mutes)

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
    """An alert is like a sample by its values. In a series, its gaps to the forecast do too."""
    samples, numeric = accepted.samples, np.arange(expected.shape[1]) < alerts.values.shape[1]
    values, examples = _columns(alerts), _columns(samples.records)
    gaps, far = values - expected * numeric, examples - samples.expected * numeric
    excused = np.zeros(values.shape, bool)
    for example, gap, shares in zip(examples, far, np.abs(samples.shares), strict=True):
        leading = (shares >= min(LEAST_SHARE, shares.max() / 10)) & np.isfinite(gap)
        if not shares[leading].any():
            continue
        unit, weights = np.where(numeric, np.abs(gap), 1), shares[leading] / shares[leading].sum()
        # Once the forecast has followed the accepted value, a gap on top of that is new.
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
