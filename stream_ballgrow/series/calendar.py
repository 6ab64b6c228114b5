"""Turns each record's time into its bin of each cycle, so that no kernel knows of dates."""

from typing import NamedTuple

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.option_values import parse_duration
from stream_ballgrow.records.batch import NO_TIME, Batch
from stream_ballgrow.series.forecast.cycle import FOUND, SIZES, STARTS
from stream_ballgrow.series.timing import Timing
from stream_ballgrow.settings import Settings

MONTH = 31 * 86_400


class Phases(NamedTuple):
    """(records, cycles)"""

    bins: Ints
    """-1 where a record has no such cycle."""
    lengths: Floats
    """Of the cycle, in the key's records."""
    searching: bool
    """For a period beside these."""


def phases(batch: Batch, timing: Timing, settings: Settings, ordered: bool) -> Phases:
    bins, lengths = np.full((len(batch), FOUND), -1), np.zeros((len(batch), FOUND))
    timed, seasons = batch.times != NO_TIME, settings.seasons if ordered else ()
    seconds = np.where(timed, batch.times, 0) / 1e9 + timing.zoned * _offsets(batch, settings)
    for cycle, season in enumerate(seasons):
        if isinstance(season, int):
            clock, period, length = 1.0 * timing.steps, float(season), np.full(len(batch), season)
        else:
            period = MONTH if season == "month" else parse_duration(season)
            clock = seconds - _month_start(seconds) if season == "month" else seconds
            length = timed * period / np.where(timing.pace > 0, timing.pace, np.inf)
        at = np.floor(clock * SIZES[cycle] / period).astype(np.int64) % SIZES[cycle]
        bins[:, cycle], lengths[:, cycle] = np.where(length >= 2, STARTS[cycle] + at, -1), length
    return Phases(bins, lengths, ordered and settings.season == "auto")


def _offsets(batch: Batch, settings: Settings) -> Floats | Ints | int:
    """From UTC to the clock that the cycles follow, in seconds."""
    if settings.timezone is None:
        return 0 if batch.utc_offsets is None else batch.utc_offsets
    utc = pl.Series(batch.times.clip(0) // 1000).cast(pl.Datetime("us", "UTC"))
    local = utc.dt.convert_time_zone(settings.timezone).dt.replace_time_zone(None)
    return (local.dt.epoch("s") - utc.dt.epoch("s")).to_numpy()


def _month_start(seconds: Floats) -> Ints:
    days = (seconds // 86_400).astype(np.int64)
    # Converting dates is slow, and most batches lie within a day.
    some = days[:1] if days.min() == days.max() else days
    months = some.astype("datetime64[D]").astype("datetime64[M]")
    return months.astype("datetime64[s]").astype(np.int64)
