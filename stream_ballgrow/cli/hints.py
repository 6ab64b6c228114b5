"""Advice on options that the input seems to call for."""

import shlex
from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.records.events import suggested_measures
from stream_ballgrow.records.keys import key_names, key_texts
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.records.sentinels import Sentinel
from stream_ballgrow.series.likely_key import LikelyKey, likely_key
from stream_ballgrow.series.timing import OPENINGS, STEADY_SHARE
from stream_ballgrow.settings import FIRST_AUTO_WINDOW, ClusterSettings, Settings
from stream_ballgrow.wording import counted, listing

FEW_WINDOWS = 5
"""Drift needs a reference, and then two windows that differ from it."""


def sentinel_hints(sentinels: list[Sentinel]) -> list[str]:
    by_value = defaultdict(list)
    for sentinel in sentinels:
        by_value[sentinel.value].append(f"{sentinel.feature} ({sentinel.share:.1%})")
    return [
        f"{value} is frequent and far from the other values in {listing(places, 5)}. "
        f"If it means 'no reading', pass --missing={value}."
        for value, places in by_value.items()
    ]


def key_hints(key: LikelyKey | None) -> list[str]:
    if key is None:
        return []
    sign = f"has its own level of {key.feature}" if key.feature else "comes at a steady step"
    return [
        f"Each of {key.count:,} values of {' and '.join(key.columns)} {sign}. To judge each "
        f"against its own past, pass --key {shlex.quote(','.join(key.columns))}."
    ]


def stream_hints(first: Batch, schema: Schema) -> list[str]:
    """A key, or measures, that the first records seem to call for."""
    if schema.measures:
        return []
    key = likely_key(first, schema)
    if (key and not key.feature) or schema.label or not _come_at_random(first):
        return key_hints(key)
    return [
        *key_hints(key),
        "These look like single events, whose faults often show only in a count or a share. "
        f"To watch those, try: {suggested_measures(first, schema)}",
    ]


def _come_at_random(first: Batch) -> bool:
    """Readings have like gaps between them. Those of events vary as much as they are long."""
    gaps = _gaps(first)
    if len(gaps) < OPENINGS[1] or (gaps < 0).mean() > 0.4 or not gaps.any():
        return False
    gaps = gaps.clip(0, np.quantile(gaps[gaps > 0], 0.9))
    return bool(gaps.std() > gaps.mean() / 2)


def _gaps(first: Batch) -> Floats:
    """In seconds, key by key."""
    frame = pl.DataFrame({"key": key_texts(first), "time": first.times / 1e9})
    timed = frame.filter(first.times != NO_TIME)
    return timed.select(pl.col("time").diff().over("key")).to_series().drop_nulls().to_numpy()


def time_hints(first: Batch) -> list[str]:
    """If the times of the first records, key by key, stand still or run backwards."""
    if len(gaps := _gaps(first)) < OPENINGS[0]:
        return []
    if not gaps.any():
        fault, cure = "stand still", "Name another column with --time, or pass --series yes."
    elif np.mean(gaps[gaps != 0] < 0) > STEADY_SHARE:
        fault, cure = "run backwards", "Sort the input by time, oldest first."
    else:
        return []
    whose = "Each key's times" if first.key else "The times"
    return [
        f"{whose} {fault} in the first {len(first):,} records, so they show no cycle, trend or "
        f"silence. {cure}"
    ]


def dependency_hints(first: Batch, settings: Settings) -> list[str]:
    """Some names may well be no keys, such as a service that sends nothing."""
    named = {name for row in settings.dependencies for name in row}
    if not named or not named.isdisjoint(keys := key_names(first)):
        return []
    cure = f"Name them as results do, such as {keys[0]!r}." if first.key else "Pass --key."
    return [f"--depends names no key of the first {len(first):,} records. {cure}"]


def window_hints(settings: Settings, totals: dict[str, Any]) -> list[str]:
    """Only if `auto` would have made more windows of this input."""
    auto = Settings(window="auto")
    enough = sum(auto.window_records(number) or 0 for number in range(totals["windows"]))
    if (
        not isinstance(settings.window, int)
        or totals["windows"] >= FEW_WINDOWS
        or totals["accepted"] <= enough
        or settings.window <= FIRST_AUTO_WINDOW
    ):
        return []
    return [
        f"The input made only {counted(totals['windows'], 'window')}, so there was little past to "
        "compare with. --window auto starts with small windows, for earlier alerts and for drift."
    ]


def budget_hints(settings: ClusterSettings, totals: dict[str, Any]) -> list[str]:
    """A fit counts as one window."""
    records = totals["accepted"] // max(totals["windows"], 1)
    if totals["outliers"] or not settings.outliers or settings.budget(records):
        return []
    return [
        f"There are no outliers, as --outliers {settings.outliers:g} of "
        f"{counted(records, 'record')} rounds to 0. Give a count, such as --outliers 1."
    ]
