"""Times as people write them. A time with no zone is UTC."""

import re

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Ints
from stream_ballgrow.errors import InputError
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.records.numbers import to_numbers, to_text

ISO = "iso"
DAYS = "days"
"""As spreadsheets count them, in which 1 January 1970 is day 25,569."""
_DAY_OF_1970, _USUAL_DAYS = 25_569, (32_874, 73_051)
UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?$"
"""20250314, and the same with hours, minutes or seconds."""
_OFFSET = r"[T :]\d\d:?\d\d[\d:.,]* ?([+-])(\d\d):?(\d\d)?\s*$"
_LATEST = 9e18
_DAY_OR_MONTH_FIRST = [
    (f"%d{mark}%m{mark}{year}", f"%m{mark}%d{mark}{year}") for year in ("%y", "%Y") for mark in "/-"
]
_DATES = [
    *("%d.%m.%y", "%d.%m.%Y", "%d-%b-%y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%d/%b/%Y"),
    *("%b %d %Y", "%B %d %Y", "%a %d %b %Y"),
    *(date for pair in _DAY_OR_MONTH_FIRST for date in pair),
    *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%y-%m-%d", "%Y-%m-%d"),
]
_CLOCKS = [
    *("T%H:%M:%S%.f%#z", "T%H:%M:%S%.f", " %H:%M:%S%.f%#z", " %H:%M:%S%.f", " %H:%M", "T%H:%M"),
    *("", " %H:%M:%S%.f %#z", "T%H:%M%#z", " %I:%M:%S%.f %p", " %I:%M %p", " %H.%M.%S"),
    *(":%H:%M:%S %#z", "T%H%M%S%#z", "T%H%M%S", "%H%M%S"),
]
_LOOKS_LIKE_DATE = re.compile(
    r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}(?![\d.])|\d{8}T"
    r"|[A-Za-z]{3,9},? .*\d{4}|\d\d? [A-Za-z]{3,9} \d{4}"
)


class AmbiguousDate(InputError):
    """It reads as a date in two ways."""


def epoch_unit(value: float) -> str | None:
    """The unit in which `value` is a time between 1990 and 2100, if there is one."""
    return next((unit for unit, size in UNITS.items() if 6.3e17 < value * size < 4.1e18), None)


def looks_like_date(cell: str) -> bool:
    return bool(_LOOKS_LIKE_DATE.match(cell.strip()))


def detect_format(column: pl.Series, decimal: str) -> str:
    """A unit, ISO, or the date's strftime format. Raises if none fits, or if two do."""
    text = to_text(column).drop_nulls()
    text = text.filter(text.str.strip_chars() != "")
    if not len(text):
        raise InputError(f"the time column {column.name!r} is empty in the first records.")
    numbers, bad = to_numbers(text, decimal, ())
    compact = text.str.contains(COMPACT).all()
    if np.isfinite(numbers).mean() > 0.5 and not bad.all() and not compact:
        unit = epoch_unit(float(np.nanmedian(numbers)))
        return unit or (DAYS if are_days(column.name, numbers[np.isfinite(numbers)]) else "s")
    if (parse_times(text, ISO, decimal) != NO_TIME).mean() > 0.5:
        return ISO
    few = text[:: max(1, len(text) // 8)]
    read = {date: parse_times(text, date, decimal) for date in _DATES if _reads_any(few, date)}
    counts = {date: int((times != NO_TIME).sum()) for date, times in read.items()}
    best = max(counts, key=lambda date: counts[date], default=None)
    if best is None or counts[best] <= len(text) / 2:
        raise InputError(
            f"{text[0]!r} in column {column.name!r} is not a time in any known spelling. "
            "Pass --time-format, such as '%d/%m/%Y %H:%M'."
        )
    for first, second in [*_DAY_OR_MONTH_FIRST, ("%d-%m-%y", "%y-%m-%d")]:
        if best == first and counts.get(second) == counts[first]:
            other = "year" if second.startswith("%y") else "month"
            raise AmbiguousDate(
                f"{text[0]!r} in column {column.name!r} could have the day or the {other} first. "
                f"Pass --time-format '{first}' or --time-format '{second}'."
            )
    return best


def parse_times(column: pl.Series, form: str, decimal: str) -> Ints:
    """Nanoseconds since 1970, or NO_TIME. A format with no clock takes any usual one after it."""
    if form in UNITS:
        return _from_epoch(column, UNITS[form], decimal)
    if form == DAYS:
        # Fifteen digits of a day hold no more than milliseconds.
        milliseconds = np.round((to_numbers(column, decimal, ())[0] - _DAY_OF_1970) * 864e5)
        return _from_epoch(pl.Series(milliseconds), UNITS["ms"], ".")
    if isinstance(column.dtype, pl.Datetime):
        return _nanoseconds(column)
    text = to_text(column).str.strip_chars()
    if re.search("%-?[HITRs]", form):
        return _nanoseconds(_strptime(text, form))
    text = text.str.replace(r"(:\d\d),(\d)", "${1}.${2}").str.replace(r" ?(UTC|GMT)$", "Z")
    if form == "%Y%m%d":
        text = text.str.replace(r"^(\d{10})$", "${1}00").str.replace(r"^(\d{12})$", "${1}00")
    if "," not in form:
        text = text.str.replace_all(",", "", literal=True)
    times = np.full(len(text), NO_TIME)
    rows = np.flatnonzero(text.is_not_null().to_numpy())
    for clock in _CLOCKS:
        if len(rows):
            times[rows] = _nanoseconds(_strptime(text[rows], form.replace(ISO, "%Y-%m-%d") + clock))
            rows = rows[times[rows] == NO_TIME]
    return times


def utc_offsets(column: pl.Series) -> Ints | None:
    """The seconds by which each time is written ahead of UTC. None if that is 0 for all."""
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        offsets = column.dt.replace_time_zone(None).dt.epoch("s") - column.dt.epoch("s")
    elif column.dtype == pl.String and column.str.contains(_OFFSET).any():
        parts = column.str.extract_groups(_OFFSET).struct.unnest()
        hours, minutes = (parts[name].cast(pl.Int64).fill_null(0) for name in ("2", "3"))
        offsets = (3600 * hours + 60 * minutes) * (1 - 2 * (parts["1"] == "-").cast(pl.Int64))
    else:
        return None
    seconds = offsets.fill_null(0).to_numpy()
    return seconds if seconds.any() else None


def are_days(name: str, numbers: Floats) -> bool:
    """From 1990 to 2100. They could be elapsed seconds, unless the name or the fractions tell."""
    if not (_USUAL_DAYS[0] <= np.median(numbers) < _USUAL_DAYS[1]):
        return False
    if re.search(r"sec|elapsed|uptime|(^|[^a-z])m?s\W*$", name.lower()):
        return False
    # Seconds come with three decimals at most. A time of day seldom does.
    finer = (np.abs(numbers * 1000 - np.round(numbers * 1000)) > 1e-3).any()
    return bool(finer or re.search(r"dat[aeou]|day|jour|fecha", name.lower()))


def _reads_any(text: pl.Series, date: str) -> bool:
    # Spares most formats the trial of every clock.
    marks = set(re.sub(r"%.", "", date))
    if not any(marks <= set(cell) for cell in text):
        return False
    return bool((parse_times(text, date, ".") != NO_TIME).any())


def _strptime(text: pl.Series, form: str) -> pl.Series:
    try:
        return text.str.to_datetime(form, time_unit="us", strict=False, cache=False)
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"--time-format {form!r} cannot be used: {reason}") from None


def _nanoseconds(times: pl.Series) -> Ints:
    micro = times.dt.epoch("us").fill_null(NO_TIME).to_numpy()
    return np.where(np.abs(micro.astype(float)) < _LATEST / 1000, micro * 1000, NO_TIME)


def _from_epoch(column: pl.Series, unit: int, decimal: str) -> Ints:
    numbers, _ = to_numbers(column, decimal, ())
    known = np.abs(numbers) < _LATEST / unit
    numbers = np.where(known, numbers, 0.0)
    # A float cannot hold nanoseconds since 1970, so whole numbers are read as such.
    exact = to_text(column).cast(pl.Int64, strict=False).fill_null(0).to_numpy()
    whole = np.where(known & (exact != 0), exact, np.floor(numbers).astype(np.int64))
    fraction = np.round((numbers - np.floor(numbers)) * unit, -3 if unit > 1000 else 0)
    return np.where(known, whole * unit + fraction.astype(np.int64), NO_TIME)
