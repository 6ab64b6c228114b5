"""Which groups of alerts, or of lapses, have one cause."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.results.incidents.groups import (
    MOST_KEYS,
    AlertGroup,
    Spans,
    join_spans,
    merge,
)

SAME_CAUSE, FRINGE = 0.5, 0.15
"""The least cosine between groups of one cause, and between a flood and a few of its records."""
FLOOD = 20
SCATTER = 50
"""Fewer alerts than this that point all ways may well have causes of their own."""
MAJOR_PEAK = 1.5
APART = 15
"""A gap of this many times the alerts' own spacing ends a run of them."""
NEAR_BY_CHANCE = 0.01
"""Two alerts also belong to one run if chance puts them that near only this often."""
SURGE, TRICKLE = 10, 100
"""Alerts over 100 records apart are a trickle. Alerts 10 times as dense are no part of it."""
STEPS = 3
"""In a series, alerts this many steps apart are one run."""
TOGETHER = 600
"""Keys that begin to alert within this many seconds have one cause."""
WIDE = 8
"""So have more keys than this, whenever they began."""


@dataclass(frozen=True)
class Yardstick:
    """What is usual for the stream, to judge groups by."""

    alert_rate: float
    records: int
    """In a whole window."""
    step: float = 0.0
    """Of a series, in seconds."""

    @property
    def most_by_chance(self) -> float:
        return self._most_in(self.records)

    def is_beyond_chance(self, group: AlertGroup) -> bool:
        """In its window, or in just the records that it spans, so that no window is too long."""
        spanned = spacing(group) * group.count if _rows(group) == 1 else math.inf
        return group.count > self._most_in(min(self.records, max(spanned, 1 / self.alert_rate)))

    def _most_in(self, records: float) -> float:
        """The mean number of alerts in so many calm records, and four standard deviations more."""
        mean = self.alert_rate * records
        return mean + 4 * math.sqrt(mean) + 2

    def size(self, run: AlertGroup) -> int:
        """The alerts that a run puts into one window's worth of records."""
        return round(min(run.count, max(self.records / max(spacing(run), 1e-9), 1)))

    def is_major(self, group: AlertGroup) -> bool:
        return group.peak >= MAJOR_PEAK or self.is_beyond_chance(group)

    def adjoin(self, a: AlertGroup, b: AlertGroup) -> bool:
        """Whether two groups are one unbroken run of alerts."""
        if self.step and a.first[0] != NO_TIME != b.first[0] and _share_keys(a, b):
            pause = max(a.first[0] - b.last[0], b.first[0] - a.last[0])
            if pause <= STEPS * self.step * 1e9:
                return True
        dense, sparse = sorted((spacing(a), spacing(b)))
        if dense and sparse > max(TRICKLE, SURGE * dense):
            return False
        usual = max((spacing(x) for x in (a, b) if self.is_beyond_chance(x)), default=0)
        return _gap(a.spans, b.spans) <= self.reach(usual, a)

    def goes_on(self, old: AlertGroup, new: AlertGroup) -> bool:
        """A scatter's next part may lean one way by chance. It follows on without a break."""
        return _is_scatter([old]) and _gap(old.spans, new.spans) <= self.reach(0, old)

    def reach(self, usual_gap: float, group: AlertGroup) -> float:
        """The longest gap within a run, in offsets."""
        return 1 + max(APART * usual_gap, NEAR_BY_CHANCE / self.alert_rate / _rows(group))

    def begin_together(self, one: int, other: int) -> bool:
        """Records with no time cannot tell."""
        most = max(TOGETHER, STEPS * self.step) * 1e9
        return NO_TIME in (one, other) or abs(one - other) <= most

    def keys_agree(self, old: AlertGroup, joined: int, new: AlertGroup) -> bool:
        """`joined` is the time at which the newest of the old keys began."""
        wide = max(len(old.keys), len(new.keys)) > WIDE
        return wide or _share_keys(old, new) or self.begin_together(joined, new.first[0])

    def lapses_agree(self, old: AlertGroup, joined: int, new: AlertGroup, window: int) -> bool:
        if old.kind != new.kind:
            return False
        if not (old.keys and new.keys):
            # The workers and the coordinator may notice one gap in the stream a window apart.
            whole = old.keys == new.keys and (old.pull[-1] != 0) == (new.pull[-1] != 0)
            return (whole and old.since == new.since) or (old.is_gap and new.is_gap)
        if old.since != new.since:
            # A tick finds a key silent before a window's end does.
            return old.keys_left and new.keys_left and old.first[0] <= new.first[0] <= joined
        # After its first window, and beyond the listed keys, a lapse does not show when it began.
        unknown = new.since < window or len(old.keys) == MOST_KEYS
        together = unknown or self.begin_together(joined, new.first[0])
        return _share_keys(old, new) or (old.leader == new.leader and together)


def find_causes(
    groups: Sequence[AlertGroup], usual: Yardstick, apart: bool = True
) -> list[list[AlertGroup]]:
    """Join groups of alerts that point alike, or that fall within one flood; largest first.

    With `apart`, alerts that point alike but lie far from each other stay separate.
    """
    causes: list[list[AlertGroup]] = []
    for group in sorted(groups, key=lambda group: -group.count):
        for cause in causes:
            alike = likeness(cause[0], group) >= SAME_CAUSE or _within_flood(cause[0], group)
            if alike and any(usual.keys_agree(one, one.first[0], group) for one in cause):
                cause.append(group)
                break
        else:
            causes.append([group])
    causes = _with_scatter(sorted(causes, key=_count, reverse=True), usual)
    if not apart:
        return causes
    parts = [part for cause in causes for part in _without_strays(cause, usual) if part]
    return [run for part in sorted(parts, key=_count, reverse=True) for run in _runs(part, usual)]


def likeness(a: AlertGroup, b: AlertGroup) -> float:
    """The cosine of the ways that two groups point."""
    if a.count >= SCATTER and _is_scatter([a]):
        # A scatter takes in its own thin end, but no flood that points one way.
        return float(b.count < SCATTER or _is_scatter([b]))
    return 0.0 if b.count >= SCATTER and _is_scatter([b]) else float(a.direction @ b.direction)


def _with_scatter(causes: list[list[AlertGroup]], usual: Yardstick) -> list[list[AlertGroup]]:
    """Many alerts at once that point all ways, as when a stream becomes wider, have one cause."""
    if len(causes) < 2 or sum(map(_count, causes)) < SCATTER:
        return causes
    largest = merge([group.bare() for group in causes[0]])
    reach = usual.reach(spacing(largest), largest)
    within = [
        _gap(largest.spans, join_spans(cause)) <= (0 if _count(cause) >= FLOOD else reach)
        and usual.keys_agree(largest, largest.first[0], cause[0])
        for cause in causes
    ]
    whole = [group for cause, one in zip(causes, within, strict=True) if one for group in cause]
    others = [cause for cause, one in zip(causes, within, strict=True) if not one]
    return [whole, *others] if _is_scatter(whole) else causes


def _without_strays(cause: list[AlertGroup], usual: Yardstick) -> list[list[AlertGroup]]:
    """A flood, and the lone alerts that point its way but came long before it or after."""
    if _count(cause) <= usual.most_by_chance + 1:
        return [cause]
    distances = [
        spacing(group)
        if group.count > 1
        else min(_gap(group.spans, other.spans) for other in cause if other is not group)
        for group in cause
    ]
    usual_gap = float(np.median(np.repeat(distances, [group.count for group in cause])))
    lone = [
        group.count == 1 and distance > usual.reach(usual_gap, group)
        for group, distance in zip(cause, distances, strict=True)
    ]
    if sum(lone) < 3:  # A strong one or two are likelier the flood's own than a trickle.
        lone = [one and group.peak < MAJOR_PEAK for one, group in zip(lone, cause, strict=True)]
    flood = [group for group, one in zip(cause, lone, strict=True) if not one]
    strays = list(compress(cause, lone))
    return (
        [flood, strays] if _count(flood) > max(usual.most_by_chance, 2 * len(strays)) else [cause]
    )


def _runs(cause: list[AlertGroup], usual: Yardstick) -> list[list[AlertGroup]]:
    """A few alerts go run by run, as the first may end a flood, and the last may begin one."""
    if _count(cause) > min(usual.most_by_chance, FLOOD):
        return [cause]
    runs: list[list[AlertGroup]] = []
    for group in sorted(cause, key=lambda group: group.first):
        if runs and any(usual.adjoin(one, group) for one in runs[-1]):
            runs[-1].append(group)
        else:
            runs.append([group])
    return runs


def _is_scatter(groups: Sequence[AlertGroup]) -> bool:
    count, pull = _count(groups), np.sum([group.pull for group in groups], axis=0)
    return bool(count >= SCATTER and np.abs(pull).sum() < SAME_CAUSE * count)


def _within_flood(flood: AlertGroup, group: AlertGroup) -> bool:
    """Whether `group` is a few of the flood's records that lead with another feature."""
    few = flood.count >= FLOOD * group.count and not _gap(flood.spans, group.spans)
    return few and float(flood.direction @ group.direction) > FRINGE


def _count(groups: Sequence[AlertGroup]) -> int:
    return sum(group.count for group in groups)


def _share_keys(a: AlertGroup, b: AlertGroup) -> bool:
    return not (a.keys and b.keys and set(a.keys).isdisjoint(b.keys))


def _rows(group: AlertGroup) -> int:
    """About how many records share an offset."""
    return 1 + max(group.first[3], group.last[3])


def spacing(group: AlertGroup) -> float:
    """The mean gap in offsets from one alert to the next."""
    length = sum(high - low for low, high in group.spans.values())
    return length / max(group.count - len(group.spans), 1)


def _gap(a: Spans, b: Spans) -> float:
    """In offsets, on the partition where two groups come nearest."""
    gaps = (max(a[p][0] - b[p][1], b[p][0] - a[p][1], 0) for p in a if p in b)
    return min(gaps, default=math.inf)
