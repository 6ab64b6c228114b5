"""Values with units, such as `1.27 GiB` and `1m30s`, as numbers in one unit for each column."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.records.numbers import CURRENCIES, to_numbers

COUNT, SECONDS = "1", "s"
_PARTS = r"^\s*([-+−]?[\d.,']*\d)\s?([^\d\s.,+-][^\d]{0,11}?)\s*$"  # noqa: RUF001
_TIMES = {
    **{"ns": 1e-9, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ms": 1e-3},
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86_400.0),
    **dict.fromkeys(["week", "weeks"], 604_800.0),
}
_COMPOUND = r"^(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m)?(?:([\d.]+)s)?$"
_CLOCK = 86_400, 3600, 60, 1
_DECIMAL = {"n": 1e-9, "u": 1e-6, "\u00b5": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3}
_DECIMAL |= {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_BINARY = {f"{prefix}i": 1024.0 ** (power + 1) for power, prefix in enumerate("KMGTP")}
_SHORT = {
    "m": 1e-3,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
    "Mil": 1e6,
    "Bil": 1e9,
    "Tri": 1e12,
}
_SYMBOLS = "B", "B/s", "Bps", "b", "b/s", "bps", "bit/s", "Hz", "W", "Wh", "V", "A", "Pa", "g"
"""They take a prefix, and may follow the digits with no space."""
_AGREEING = 0.9


def unit_of(column: pl.Series, decimal: str, missing: tuple[str, ...]) -> str | None:
    """The unit of a column that is not plain numbers, if nearly all of it can be given in one."""
    bad = to_numbers(column, decimal, missing)[1]
    if column.dtype != pl.String or not bad.any():
        return None
    cells = column.filter(bad)
    parts = cells.str.extract_groups(_PARTS).struct.unnest().drop_nulls()
    if len(parts) + cells.str.contains(_COMPOUND).sum() < _AGREEING * len(cells):
        return None
    for unit in _likely_units(cells, parts):
        left = in_unit(column, unit, decimal, missing)[1].sum()
        if left <= (1 - _AGREEING) * len(cells):
            return unit
    return None


def _likely_units(cells: pl.Series, parts: pl.DataFrame) -> Iterator[str]:
    """In the order in which to try them. `parts` are the cells' numbers and suffixes."""
    suffixes, numbers = Counter(parts["2"]), parts["1"].n_unique()
    # A word after a space, such as `req/s`, is a unit if the numbers before it vary.
    is_spaced = cells.str.contains(r"\d[KM]? |\u00b0").all() and numbers > 2
    # `4G` and `5G` are too few values to be sizes.
    is_scaled = numbers > 5 or suffixes.keys().isdisjoint("GT")
    if suffixes and suffixes.keys() <= {"m", "km"}:
        # Not minutes: metres, or as in `300m`, Kubernetes' thousandths.
        yield "m" if is_spaced or "km" in suffixes else COUNT
    yield from (SECONDS, *_SYMBOLS)
    if is_scaled:
        yield COUNT
    if is_spaced:
        yield re.sub(r"^(K|M|Mil|Bil) ", "", suffixes.most_common(1)[0][0])


def signs_of(column: pl.Series) -> list[str]:
    """The currency and percent signs in a column, which numbers are read without."""
    if column.dtype != pl.String:
        return []
    return sorted(column.str.extract(f"([%{CURRENCIES}])").drop_nulls().unique())


def in_unit(
    column: pl.Series, unit: str | None, decimal: str, missing: tuple[str, ...]
) -> tuple[Floats, Mask]:
    """As `to_numbers`. A bare number among units could mean anything, unless it is 0."""
    values, bad = to_numbers(column, decimal, missing)
    if unit is None or column.dtype != pl.String:
        return values, bad
    rows = np.flatnonzero(bad)
    parts = column[rows].str.extract_groups(_PARTS).struct.unnest()
    factors = parts["2"].replace_strict(_factors(unit), default=np.nan, return_dtype=pl.Float64)
    read = to_numbers(parts["1"], decimal, ())[0] * factors.to_numpy()
    if unit == SECONDS and np.isnan(read).any():
        each = column[rows].str.extract_groups(_COMPOUND).struct.unnest()
        clock = each.cast(pl.Float64, strict=False).to_numpy()
        whole = np.where(np.isnan(clock).all(axis=1), np.nan, np.nan_to_num(clock) @ _CLOCK)
        read = np.where(np.isnan(read), whole, read)
    if unit != COUNT:
        bad |= np.nan_to_num(values) != 0
    values[bad] = np.nan
    values[rows], bad[rows] = read, np.isnan(read)
    return values, bad


@cache
def _factors(unit: str) -> dict[str, float]:
    if unit in (SECONDS, COUNT):
        return _TIMES if unit == SECONDS else _SHORT
    factors = {f"{prefix} {unit}": size for prefix, size in _SHORT.items()} | {unit: 1.0}
    if unit in (*_SYMBOLS, "m"):
        prefixes = _DECIMAL | _BINARY
        # There is no thousandth of a byte, so `mb` is a careless megabit.
        prefixes |= {"m": 1e6, "g": 1e9} if unit[0] in "Bb" else {}
        factors |= {prefix + unit: size for prefix, size in prefixes.items()}
    return factors | (_BINARY | {"bytes": 1.0} if unit == "B" else {})
