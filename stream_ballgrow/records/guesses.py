"""Each column's role, from its name, its first values and the columns beside it."""

import re
from collections.abc import Collection

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.records.formats.logical import BASE64
from stream_ballgrow.records.numbers import MISSING, to_numbers, to_text
from stream_ballgrow.records.schema import EVENT_TIME, SERIES
from stream_ballgrow.records.times import COMPACT, are_days, epoch_unit, looks_like_date
from stream_ballgrow.records.units import in_unit, signs_of, unit_of

EMPTY = "empty at the start"
TEXT, TIME, COUNTER, IDENTIFIER = "text", "a time", "a row counter", "an identifier"
NAMED_CODE, PADDED, HEX = "a code, by its name", "a code: leading zeros", "a code: hex digits"
LABEL, ATTRIBUTE = "a label of its series", "an attribute of its event"
PACKED = "base64; if it is a decimal, send its schema too"
MIXED = "in several currencies"
_FEATURE, _LONE_TIME = "a feature", "a time, for want of another"
_ID_WORDS = {"id", "uid", "uuid", "guid", "pid", "zip", "zipcode"}
_JOINED_ID = re.compile(
    r"(user|customer|device|sensor|host|session|order|item|account|event|row)id"
)
_SIDES = "src|dst|source|dest|destination|in|out|ingress|egress|input|output|local|remote|[sd]"
_CODE = re.compile(
    rf"(?:{_SIDES}|tcp|ip|icmp|ether|e)?(?:port|proto|protocol|flags?|vlan|asn?|if|iface|interface|"
    r"snmp|seq|sequence|tos|dscp|mask|type|code|status|version|ver)(?:index|idx|num|no|id)?"
)
_AFTER_CODE = re.compile(rf"{_SIDES}|num|number|no|nr|index|idx|peer|next|ts|tc|v")
"""Words that may follow a code's own, as in `port_dst` or `as_number`."""
_AMOUNT_WORDS = re.compile(
    r"n|num|count|total|per|same|distinct|unique|by|of|since|bytes|packets|requests|errors|latency|time|ms"
)
"""As in `bytes_per_port`."""
_PHRASE = re.compile(r"\b(as path|bgp communit\w+|(mpls|flow) labels?|pcap cnt|lsn)$")
_SWITCH_WORDS = {"flag", "status"}
"""With only 0 and 1, such a column says that something is wrong, and is a feature."""
_TIME_WORDS = {"time", "timestamp", "ts", "date", "datetime", "epoch", "at", "created", "updated"}
_COUNTER_WORDS = {"index", "idx", "row", "seq", "sequence", "no", "nr", "offset", "unnamed"}
_ENOUGH = 10
"""Records needed before their order is taken to mean anything."""
_ENOUGH_EVIDENCE = 3
_SPAN_WORDS = {"start", "end", "first", "last", "stime", "etime", "ltime", "begin"}
_SIZE_WORDS = {"bytes", "octets", "packets", "count", "total", "sent", "received", "size", "used"}


def guess_roles(
    sample: dict[str, pl.Series], decimal: str, missing: tuple[str, ...], zeros: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """Why each column that is no feature is left out, and the units of the others.

    `zeros`: a value that is absent is 0.
    """
    units, evidence = dict[str, str](), dict[str, dict[str, float]]()
    for name, column in sample.items():
        if given := _by_shape(name, sample):
            evidence[name] = {} if given == _FEATURE else {given: np.inf}
            continue
        values, bad = to_numbers(column, decimal, missing)
        if bad.any() and (unit := unit_of(column, decimal, missing)):
            units[name], (values, bad) = unit, in_unit(column, unit, decimal, missing)
        numbers = values[~np.isnan(values)]
        if len(numbers) < (2 if len(values) > 3 and not zeros else 1) and not bad.any():
            evidence[name] = {EMPTY: np.inf}
        elif written := _by_spelling(column, numbers, bad, name in units):
            evidence[name] = {written: np.inf}
        else:
            evidence[name] = {} if name in units else _by_numbers(name, numbers, sample.keys())
    # Numbers that could be times are likelier to be, if no other column is.
    if not any(one.get(TIME, 0) >= _ENOUGH_EVIDENCE for one in evidence.values()):
        for one in (one for one in evidence.values() if one.pop(_LONE_TIME, 0)):
            one[TIME] += 0.5
    best = {name: max(one, key=one.__getitem__) for name, one in evidence.items() if one}
    return {x: role for x, role in best.items() if evidence[x][role] >= _ENOUGH_EVIDENCE}, units


def _by_shape(name: str, sample: Collection[str]) -> str | None:
    if SERIES in sample and re.match(r"(data\.)?(name$|tags\.|labels\.)|@series$", name):
        return LABEL
    if SERIES in sample and name in ("value", "data.value"):
        return _FEATURE
    if "specversion" in sample and "type" in sample and not re.match(r"data(\.|$)|time$", name):
        return ATTRIBUTE
    return TIME if name == EVENT_TIME else None


def _by_spelling(column: pl.Series, numbers: Floats, bad: Mask, has_unit: bool) -> str | None:
    spelt = column.dtype == pl.String and not has_unit
    if spelt and (code := _spelt_as_code(column, bool(bad.any()))):
        return code
    if not (bad.any() and bad.sum() >= len(numbers)):
        return MIXED if len(signs_of(column)) > 1 else None
    cells = to_text(column).filter(bad).head(20)
    packed = cells.str.contains(BASE64).all() and cells.str.ends_with("=").any()
    if packed and cells.str.len_bytes().le(12).all():
        return PACKED
    return TIME if 2 * sum(map(looks_like_date, cells)) > len(cells) else TEXT


def _by_numbers(name: str, numbers: Floats, names: Collection[str]) -> dict[str, float]:
    """The evidence for each role. Of two with as much, the first holds."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    words = re.findall(r"[a-z]+", spaced.lower()) or [""]
    steps, middle = np.diff(numbers.clip(-1e300, 1e300)), float(np.sort(numbers)[len(numbers) // 2])
    whole, epoch = bool((numbers == np.floor(numbers)).all()), bool(epoch_unit(middle))
    rising = len(numbers) >= _ENOUGH and bool((steps >= 0).all()) and numbers[-1] > numbers[0]
    distinct = whole and len(np.unique(numbers)) == len(numbers) >= _ENOUGH
    timely = bool(
        _TIME_WORDS.intersection(words) or (epoch and rising and words[-1] in _SPAN_WORDS)
    )
    dated = epoch or (
        timely and bool(re.match(COMPACT, f"{middle:.0f}") if whole else are_days("", numbers))
    )
    sized = not timely and not _SIZE_WORDS.isdisjoint(words)
    named_id = words[-1] in _ID_WORDS or words[0] == "id" or _JOINED_ID.fullmatch(words[-1])
    is_idle = name == "id" and "us" in names and "sy" in names  # As vmstat and top write it.
    even = distinct and (steps.max() == steps.min() or (steps == 1).mean() > 0.8)
    # In `status_500`, the code is in the name and the value counts it. `vlan.0` is a list's first.
    counted = re.search(r"([^\d.]\d+|\d{3})$", name) and "port" not in words
    return {
        TIME: timely * (1.5 + 0.5 * (len(words) == 1)) + 1.5 * dated + rising - sized,
        _LONE_TIME: epoch and rising,
        # Too large and too alike to be measurements: keys such as 514000000007919.
        IDENTIFIER: 3 * (whole and bool(named_id) and not is_idle)
        + 3 * (distinct and numbers.min() >= 1e14 and not (epoch or (rising and even))),
        COUNTER: 2 * (distinct and rising)
        + (rising and (even or words[-1] in _COUNTER_WORDS))
        + 5 * (distinct and _is_index(name, names)),
        NAMED_CODE: 3 * (whole and not counted and _is_named_code(words, numbers)),
    }


def _spelt_as_code(column: pl.Series, has_words: bool) -> str | None:
    cells = column.drop_nulls().str.strip_chars()
    cells = cells.filter(~cells.str.to_lowercase().is_in(MISSING))
    if not len(cells) or not cells.str.contains(r"^(0[xX])?[0-9a-fA-F]+$").all():
        return None
    if cells.str.contains("^0[xX]").any():
        return HEX
    if has_words:  # Of one width, or a stray "bad" among whole numbers would do.
        return (
            HEX
            if cells.str.len_bytes().n_unique() == 1 and cells.str.contains(r"\d").any()
            else None
        )
    return PADDED if cells.str.contains(r"^0\d").sum() > len(cells) // 200 else None


def _is_named_code(words: list[str], numbers: Floats) -> bool:
    while len(words) > 1 and _AFTER_CODE.fullmatch(words[-1]):
        words = words[:-1]
    switch = words[-1] in _SWITCH_WORDS and numbers.min() >= 0 and numbers.max() <= 1
    named = _CODE.fullmatch(words[-1]) or _PHRASE.search(" ".join(words))
    return bool(named) and not (switch or any(map(_AMOUNT_WORDS.fullmatch, words[-4:])))


def _is_index(name: str, sample: Collection[str]) -> bool:
    """As pandas saves it: under a name of its own making, or as the one column with no name."""
    nameless = name == "x0" and len(sample) > 1 and "x1" not in sample
    return nameless or bool(re.fullmatch(r"__index_level_\d+__|Unnamed: 0|index", name))
