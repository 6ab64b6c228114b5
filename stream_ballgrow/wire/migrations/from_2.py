"""Format 2 to 3."""

from collections.abc import Callable

import numpy as np

from stream_ballgrow.wire.container import Tree
from stream_ballgrow.wire.migrations import from_2_incidents
from stream_ballgrow.wire.shapes import rows, stored_rows

_LEVEL = np.dtype(
    [
        *((name, "<f8", (4,)) for name in ("levels", "scales", "latest_scales")),
        *((name, "<f8", (4,)) for name in ("products", "squares")),
        *((name, "<f8") for name in ("climb", "last", "slope", "age", "age_spread", "off_line")),
        *((name, "<f8") for name in ("resolution", "lasting_scale")),
        *((name, "<i8") for name in ("count", "changes", "cycles", "settled")),
    ]
)
"""The fields of format 3 that format 2 has something to say of."""
_GONE = "bin", "odd_from", "odd_to", "odd", "streak", "lately", "silent", "missed", "missed_until"
"""Of a key."""


def _without(*names: str) -> Callable[[Tree], Tree]:
    return lambda old: {name: value for name, value in old.items() if name not in names}


def _with_shown(old: Tree) -> Tree:
    return _without("residuals")(old) | {"shown": old.get("residuals")}


def _model(old: Tree) -> Tree:
    scorer = old.get("residual")
    counters = scorer["counters"] if scorer and scorer["active"] else None
    return _without("residual")(old) | {"counters": counters}


def _traits(old: Tree) -> Tree:
    same = {name: old[name] for name in ("ordered", "key", "step")}
    own = old["ordered"] or bool(old["key"])
    return {"type": "traits", "found": old["traits"], "own": own, **same}


def _shown(old: Tree) -> Tree:
    evidence = stored_rows(old["evidence"])
    counts = np.array([evidence[name] for name in ("values", "cycling", "trending", "counting")])
    counts = np.insert(counts, 1, 0, axis=0)
    return {"type": "shown", "counts": counts, "ordered": False, "own": True, "step": old["step"]}


def _changed(old: Tree, gone: tuple[str, ...], **added: str) -> Tree:
    """Rows with some fields less, and some more that are 0."""
    kept = [name for name in old.dtype.names if name not in gone]
    new = np.zeros(old.shape, [*((name, old.dtype[name]) for name in kept), *added.items()])
    for name in kept:
        new[name] = old[name]
    return new


def _lane_checkpoint(old: Tree) -> Tree:
    held = len(old["state"]["held"]["times"]) if old["state"]["held"] else 0
    return old | {"state": old["state"] | {"accepted": old["accepted"] - held}}


def _key_rows(old: Tree) -> Tree:
    """Three views become four forecasts. The bins of the day and the week stay where they were."""
    was = stored_rows(old["levels"])
    new = np.zeros(was.shape, _LEVEL)
    for name in "climb", "last", "slope", "age", "age_spread", "count", "cycles":
        new[name] = was[name]
    line, recent, cycle = np.moveaxis(was["spreads"].astype(float), -1, 0)
    known, swing = was["cycle_count"] > 0, np.abs(was["slope"] * was["age_spread"].astype(float))
    long = np.where(was["climb"] != 0, line, np.hypot(line, swing))
    slow = np.where(
        known, was["base"], was["mean"] + (was["climb"] != 0) * was["slope"] * was["age"]
    )
    cycle, lately = np.where(known, cycle, long), was["recent"] - known * was["recent_cycle"]
    new["levels"] = np.stack([was["mean"], slow, lately, lately], axis=-1)
    new["scales"] = np.stack([long, cycle, np.maximum(cycle, recent), recent], axis=-1)
    new["latest_scales"], new["settled"] = new["scales"], was["cycles"]
    new["off_line"], new["resolution"], new["lasting_scale"] = line, was["grain"], 1
    new["changes"] = np.where(was["changes"] == 8, was["count"].clip(max=20_000), was["changes"])
    # The day was trusted in full, and the week as far as it had come true.
    came, said = np.moveaxis(was["week_worth"].astype(float), -1, 0)
    for which, trust in enumerate([known, (came / (said + 10)).clip(0, 1)]):
        new["squares"][..., which] = weight = 10 * known * long
        new["products"][..., which] = weight * np.sqrt(trust)
    keys, bins = stored_rows(old["keys"]), stored_rows(old["bins"])
    ordered = _changed(keys, _GONE, ordered="?", heard="<i8", born="<i8")
    runs = _changed(stored_rows(old["runs"]), ("lapsed",), since="<i8")
    step, time = (1e9 * keys["step"].astype(float)).clip(0, 1e15), keys["time"].clip(0)
    ordered["heard"], ordered["born"] = time, (time - keys["steps"] * step).clip(0)
    runs["since"] = (time[:, None] - (runs["length"] - 1) * step[:, None]).clip(0)
    ordered["ordered"] = (was["cycles"] | (recent < 0.9 * long)).any(axis=-1)
    profile = np.zeros(bins.shape, [("usual", "<f4"), ("visits", "u1")])
    profile["usual"], profile["visits"] = bins["usual"], (2 * bins["visits"]).clip(1) - 1
    changed = {"levels": new, "keys": ordered, "runs": runs, "bins": profile}
    return old | {name: rows(value.dtype).write(value) for name, value in changed.items()}


RULES: dict[str, Callable[[Tree], Tree]] = {
    # How far back a log of keys is needed now follows from its entries' rows.
    "journal_entry": _without("begins_sweep", "ends_sweep"),
    # Rarity's limit now comes from the memory's own records.
    "memory": _without("rarities"),
    "lesson": _without("rarities"),
    # A series is now scored by its key alone, so the model of all residuals is gone.
    "model": _model,
    "residuals": _traits,
    "residual_lesson": _shown,
    **dict.fromkeys(["shard_summary", "learned"], _with_shown),
    "coordinator_state": lambda old: from_2_incidents.in_stream_time(_with_shown(old)),
    # Lapses are now found in stream time, and told again for as long as they last.
    **from_2_incidents.RULES,
    "unfinished": _without("lapses"),
    "lane_state": _without("marks"),
    "lane_checkpoint": _lane_checkpoint,
    "key_rows": _key_rows,
}
