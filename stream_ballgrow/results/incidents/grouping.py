"""How a worker groups its alerts and lapses. It cuts finely, and the coordinator joins."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.records.batch import Batch, place_order
from stream_ballgrow.records.keys import key_names
from stream_ballgrow.results.alerts import Alerts
from stream_ballgrow.results.incidents.causes import APART, WIDE
from stream_ballgrow.results.incidents.groups import AlertGroup, Samples, Spans, few_keys, merge
from stream_ballgrow.series.lapses import Lapse

FEW, MOST_LONE = 3, 8
"""So few alerts show no spacing, and go one by one. So do up to 8 that stand apart from more."""


def group_alerts(scored: Sequence[Alerts]) -> list[AlertGroup]:
    """By leading feature and its direction, and by key while the keys are few."""
    parts = [part for part in scored if len(part.rows)]
    if not parts:
        return []
    alerts = Samples.join(list(map(_samples, parts)))
    order, shares = place_order(alerts.records.places), alerts.shares
    leading = np.abs(shares).argmax(axis=1)
    ways = (2 * leading + (shares[np.arange(len(shares)), leading] > 0))[order]
    names, groups = np.array(key_names(alerts.records), object), []
    for way in np.unique(ways):
        for own in _by_key(order[ways == way], names):
            for rows in _bursts(own, alerts.records.places):
                samples, keys = alerts.few(rows), few_keys(names[rows])
                peak = float(samples.scores[0] / parts[0].scored.threshold)
                extent, pull = _extent(alerts.records, rows), shares[rows].sum(axis=0)
                groups.append(AlertGroup(len(rows), peak, pull, *extent, samples, keys))
    return groups


def group_lapses(lapses: Sequence[Lapse]) -> list[AlertGroup]:
    """By kind, first window and leading feature, and by key while the keys are few."""
    groups = defaultdict[tuple[object, ...], list[AlertGroup]](list)
    for lapse in lapses:
        records = lapse.records
        names = np.array(key_names(records) if lapse.of_keys else [None] * len(records), object)
        for rows in _by_key(place_order(records.places), names):
            pull, keys = lapse.pull * len(rows) / len(records), few_keys(names[rows])
            nothing: Floats = np.zeros((1, len(pull)))
            last = records.take(_first_and_last(records, rows)[1:])
            sample, extent = Samples(last, np.zeros(1), nothing, nothing), _extent(records, rows)
            group = AlertGroup(0, 0.0, pull, *extent, sample, keys, lapse.kind, lapse.since)
            groups[lapse.kind, lapse.since, group.leader, keys * (len(keys) == 1)].append(group)
    return [merge(groups[name]) for name in sorted(groups)]


def _samples(alerts: Alerts) -> Samples:
    scored = alerts.scored
    records = alerts.batch.take(scored.rows)
    return Samples(records, scored.scores[scored.rows], scored.expected, scored.shares)


def _by_key(rows: Ints, names: np.ndarray[tuple[int], np.dtype[np.object_]]) -> list[Ints]:
    keys = set(names[rows])
    return [rows[names[rows] == key] for key in sorted(keys)] if 1 < len(keys) <= WIDE else [rows]


def _bursts(rows: Ints, places: Ints) -> Iterator[Ints]:
    """Each alert that stands apart from the others by itself, and the others together."""
    lone = np.ones(len(rows), bool)
    if len(rows) > FEW:
        partitions, offsets = np.diff(places[rows, :2], axis=0).T
        gaps = np.concatenate([[np.inf], np.where(partitions == 0, offsets, np.inf), [np.inf]])
        nearest = np.minimum(gaps[:-1], gaps[1:])
        lone = nearest > 1 + APART * np.median(nearest)
        lone &= lone.sum() <= MOST_LONE
    if not lone.all():
        yield rows[~lone]
    yield from rows[lone, None]


def _extent(batch: Batch, rows: Ints) -> tuple[tuple[int, ...], tuple[int, ...], Spans]:
    """Of `rows` that are in order of place."""
    ends, places = _first_and_last(batch, rows), batch.places[rows]
    first, last = np.column_stack([batch.times[ends], batch.places[ends]]).tolist()
    partitions, starts = np.unique(places[:, 0], return_index=True)
    offsets = np.column_stack([places[starts, 1], places[np.append(starts[1:], 0) - 1, 1]])
    spans = dict(zip(partitions.tolist(), map(tuple, offsets.tolist()), strict=True))
    return tuple(first), tuple(last), spans


def _first_and_last(batch: Batch, rows: Ints) -> Ints:
    return rows[np.argsort(batch.times[rows], kind="stable")[[0, -1]]]
