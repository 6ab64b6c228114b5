"""Format 2 to 3, for incidents. They went by windows and offsets, and now go by stream time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stream_ballgrow.wire.container import Tree
from stream_ballgrow.wire.shapes import rows

_NO_TIME, _UNTIMED_STEP = -(2**63), 500_000_000
_EACH_ALERT, _MOST_KEYS, _ENOUGH = 1 / 8, 20, 30.0


def _bare(group: Tree) -> Tree:
    kept = "type", "count", "pull", "first", "last", "samples", "keys", "kind"
    return {name: group[name] for name in kept} | {"samples": _samples(group)}


def _samples(group: Tree) -> Tree:
    """A lapse of the whole stream is now known by a record that has no key."""
    samples = group["samples"]
    return samples if group["keys"] else samples | {"records": samples["records"] | {"key": []}}


def _whole(old: Tree) -> Tree:
    """An incident's two groups as one, with the samples of the stronger."""
    groups = [one for one in (old["earlier"], old["latest"]) if one]
    sums = {name: sum(one[name] for one in groups) for name in ("count", "pull")}
    ends = {"first": min(x["first"] for x in groups), "last": max(x["last"] for x in groups)}
    keys = sorted({key for one in groups for key in one["keys"]})[:_MOST_KEYS]
    return max(groups, key=lambda one: float(one["peak"])) | sums | ends | {"keys": keys}


def _example(group: Tree, row: int, feature: int) -> dict[str, float]:
    samples, values = group["samples"], group["samples"]["records"]["values"]
    known = feature < values.shape[1]
    expected = samples["expected"][row, feature] if known and group["count"] else np.nan
    return {"value": float(values[row, feature]) if known else np.nan, "expected": float(expected)}


def _incident(old: Tree) -> Tree:
    """Its stream times are those of its records, until `_coordinator_state` knows better."""
    group, opening = _whole(old), old["opening"]
    feature, is_lapse = int(np.abs(group["pull"]).argmax()), not group["count"]
    records, (began, *_), (ended, *_) = opening["samples"]["records"], group["first"], group["last"]
    first = ",".join(records["context"][name][0] or "" for name in records["key"])
    keys: list[Any] = sorted(group["keys"], key=lambda key: key != first) or [None]
    evidence = max(group["count"] * _EACH_ALERT, old["major"]) / len(keys)
    suspect = {"type": "suspect", "feature": feature, "began": began, "ended": ended}
    suspect |= {"evidence": evidence, "peak": _EACH_ALERT, "up": bool(group["pull"][feature] > 0)}
    suspect |= {"heard": max(ended, 0), "whole": bool(group["keys"]) and not is_lapse}
    suspect |= {"state": 2 * old["settled"], "onset": max(began, 0)}
    suspects = [suspect | {"key": key} for key in keys]
    suspects[0] |= _example(opening, 0, feature) | {"trace": group["trace"]}
    onset = {"onset": max(began, 0), "heard": max(ended, 0)}
    firing = {"type": "firing", **onset, "position": 0, "level": 1.0, "confirmed": True}
    firing |= {"feature": feature if is_lapse else -1, "held": is_lapse}
    same = (
        "type",
        "name",
        "opened",
        "last_window",
        "major",
        "follows",
        "by_clock",
        "outcome",
        "features",
    )
    return (
        {name: old[name] for name in same}
        | onset
        | {
            "kind": group["kind"],
            "joined": max(old["joined"], onset["onset"]),
            "since": onset["onset"],
            "shown": onset["heard"],
            "state": "closed"
            if old["outcome"]
            else "firing"
            if old["major"] or is_lapse
            else "stray",
            "confirmed": old["major"],
            "evidence": evidence * len(keys),
            "firings": [firing | {"key": key} for key in keys if not old["by_clock"]],
            "suspects": suspects,
            "alerts": _bare(group) | {"keys": [key for key in keys if key is not None]},
        }
    )


def _signals(group: Tree) -> Tree:
    """One for each sample. They share the evidence of the alerts that were not kept."""
    samples, times = _samples(group), group["samples"]["records"]["times"]
    whole = [(name, "<i8") for name in ("clock", "onset", "began", "ended", "feature", "others")]
    new = np.zeros(len(times), [*whole, *((x, "<f8") for x in ("value", "expected", "evidence"))])
    new["clock"] = new["onset"] = times.clip(0)
    new["began"] = new["ended"] = times
    new["feature"] = np.abs(samples["shares"] + 1e-9 * group["pull"]).argmax(axis=1)
    new["evidence"] = max(
        group["count"] * _EACH_ALERT, float(group["peak"]) >= 1.5 or not group["count"]
    ) / len(new)
    new["others"][0] = max(group["count"] - len(new), 0)
    for row, feature in enumerate(new["feature"]):
        new["value"][row], new["expected"][row] = _example(group, row, feature).values()
    return {
        "type": "signals",
        "kind": group["kind"],
        "rows": rows(new.dtype).write(new),
        "samples": samples,
    }


def _findings(old: Tree) -> Tree:
    """They wait for the next report, in which workers tell their lapses again."""
    signals = [_signals(group) for group in old["groups"] if group["count"]]
    return {"type": "findings", "signals": signals, "excused": old["excused"], "behind": True}


def _ledger(old: Tree) -> Tree:
    new = {name: old[name] for name in ("type", "opened", "feedback", "excused", "muted")}
    # Pending alerts are counted again as they are taken.
    new["alerts"] = old["alerts"] - sum(group["count"] for group in old["pending"])
    new["waiting"] = [_findings({"groups": old["pending"], "excused": []})] * bool(old["pending"])
    return new | {
        "tracked": old["incidents"],
        "silence": old["silence"] and _signals(old["silence"]),
    }


def in_stream_time(state: Tree) -> Tree:
    """A coordinator's state, whose open incidents were last heard of just now."""
    records = state["records"]
    now = records * _UNTIMED_STEP if state["time"] == _NO_TIME else state["time"]
    step = float(state["shown"]["step"] or 0) if state["shown"] else 0.0
    for one in state["ledger"]["tracked"]:
        one["step"] = step
        for part in (one, *one["firings"], *one["suspects"]):
            part["heard"] = max(part["heard"], now) if one["kind"] == "records" else now
        for firing in one["firings"]:
            firing["position"] = records
        if one["kind"] != "records":
            continue
        if len(one["suspects"]) == _MOST_KEYS:  # It named no more, so the others must join again.
            one["onset"] = one["joined"] = now
        if state["shown"] and state["shown"]["own"] and not state["shown"]["key"]:
            one["firings"][0]["key"], one["suspects"][0]["whole"] = "", True  # One series.
    if presence := state["presence"]:
        absent = presence["since"] >= 0
        presence |= {
            "since": np.where(absent, now, _NO_TIME),
            "missed": _ENOUGH * absent,
            "now": now,
        }
    return state | {"ledger": state["ledger"] | {"now": now, "records": records}}


def _flow(old: Tree) -> Tree:
    """It keeps what rates are usual. An unusual one is found again."""
    numbers = [(name, "<f8") for name in ("level", "swing", "former")]
    state = np.zeros(1, [*numbers, ("measures", "<i8"), ("hours", "<f8", old["hours"].shape)])
    for name in "level", "swing", "former", "measures":
        state[name] = old[name] or 0
    state["hours"] = np.nan_to_num(old["hours"])
    return {"type": "flow", "state": rows(state.dtype).write(state), "announced": old["announced"]}


def _with_now(old: Tree) -> Tree:
    """The median of a window's marks, as a few may be from a wrong clock."""
    marks, kept = old["marks"], {x: old[x] for x in old if x not in ("marks", "seconds")}
    at = len(marks) // 2 if old["type"] == "pulse" else -1
    return kept | {"now": int(marks[at]) if len(marks) else _NO_TIME}


RULES: dict[str, Callable[[Tree], Tree]] = {
    "trace": lambda old: old | {"clocks": old["times"].clip(0)},
    "incident": _incident,
    "acceptance": lambda old: old | {"alerts": _bare(old["alerts"])},
    "findings": _findings,
    "ledger": _ledger,
    "flow": _flow,
    "pulse": _with_now,
    "tick": _with_now,
}
