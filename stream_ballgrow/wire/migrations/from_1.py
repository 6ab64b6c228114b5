"""Format 1 to 2. Format 1 named each form after its class, and wrote null for NaN and infinity.

Its scorer and its drift reference were fitted to the horizon, and are dropped here. The coordinator
builds their successors from that same horizon. It had no keys, categories or series, and what it
stored goes on without them.
"""

import hashlib
import json
import math
from collections.abc import Callable

import numpy as np

from stream_ballgrow.wire.container import Tree

_PART_BITS = 18
_WARM_UP_RECORDS = 50
_NO_TIME = -(2**63)
_NO_MARKS = np.zeros(0, np.int64)
_NO_COLUMNS: Tree = {"key": [], "categories": []}
_NO_PULSE = {
    "type": "pulse",
    "series": "no",
    "followed": False,
    "key": [],
    "marks": _NO_MARKS,
    "last": None,
}
_NO_FEEDBACK = {"type": "feedback", "mutes": [], "accepted": [], "tick": 0}
_NO_FLOW = {
    "type": "flow",
    "time": _NO_TIME,
    "records": 0.0,
    "marks": _NO_MARKS,
    "level": 0.0,
    "swing": 0.0,
    "measures": 0,
    "former": None,
    "hours": np.full((192, 3), np.nan),
    "unusual": 0,
    "lapse": None,
    "announced": _NO_TIME,
}


def _renamed(name: str, *floats: str, **fields: str) -> Callable[[Tree], Tree]:
    """`floats` are the fields that may be null. `fields` maps old names to new ones."""

    def rule(old: Tree) -> Tree:
        old |= {field: math.nan for field in floats if old[field] is None}
        return {fields.get(field, field): value for field, value in old.items()} | {"type": name}

    return rule


def _with(rule: Callable[[Tree], Tree], **added: Tree) -> Callable[[Tree], Tree]:
    return lambda old: rule(old) | added


def _without(old: Tree, name: str) -> Tree:
    return {field: value for field, value in old.items() if field != name}


def _drift(old: Tree) -> Tree:
    """If the last window was suspected, the new reference must start before it."""
    empty = dict.fromkeys(["reference", "learned", "pooled", "last"])
    return {
        "type": "drift",
        **empty,
        "earlier": [],
        "calm": 0,
        "age": int(old["suspected"]),
        "score": old["score"] or 0,
    }


def _alert_group(old: Tree) -> Tree:
    """Its samples had no reasons. Each gets the group's shares, and no expectation."""
    shares = np.tile(old["pull"] / old["count"], (len(old["scores"]), 1))
    samples = {"type": "samples", "records": old["samples"], "scores": old.pop("scores")}
    samples |= {"expected": np.full(shares.shape, np.nan), "shares": shares}
    offsets: dict[int, list[int]] = {}
    for partition, offset, _ in (old["first"][1:], old["last"][1:], *old["samples"]["places"]):
        offsets.setdefault(int(partition), []).append(int(offset))
    spans = [[partition, [min(all_), max(all_)]] for partition, all_ in offsets.items()]
    new = {"samples": samples, "spans": spans, "keys": [], "kind": "records", "since": 0}
    return _renamed("alert_group", "peak")(old) | new | {"trace": None}


def _incident(old: Tree) -> Tree:
    alerts = old.pop("alerts")
    new = {"type": "incident", "opening": alerts, "latest": alerts, "busiest": 0, "idle": 0.0}
    new |= {"joined": _NO_TIME, "by_clock": False, "settled": False, "features": []}
    return old | new | dict.fromkeys(["earlier", "follows", "outcome"])


def _second_look(old: Tree) -> Tree:
    findings = {"type": "findings", "groups": old.pop("alert_groups"), "excused": [], "stayed": []}
    return old | {"type": "second_look", "findings": findings}


def _seal(old: Tree) -> Tree:
    return old | {"type": "seal", "period": old["slot"] >> _PART_BITS, "pulse": _NO_PULSE}


def _window_facts(old: Tree) -> Tree:
    period = old.pop("slot") >> _PART_BITS
    return old | {"type": "window_facts", "period": period, "pulse": _NO_PULSE}


def _shard_progress(old: Tree) -> Tree:
    """A worker held one window. `reported` and `summarised` spoke of that one alone."""
    return _without(old, "warm_start") | {
        "type": "shard_progress",
        "first_model": -1 if old["warm_start"] else 0,
        "reported": [[old["window"], old["reported"]]],
        "summarised": old["window"] + old["summarised"],
        "ticks": 0,
        "told": [],
        "feedback": _NO_FEEDBACK,
    }


def _coordinator_state(old: Tree) -> Tree:
    """`window` stayed on a window until its second looks were in."""
    ledger = {"type": "ledger", "incidents": old.pop("incidents"), "pending": [], "silence": None}
    ledger |= {"opened": 0, "alerts": 0, "feedback": _NO_FEEDBACK, "excused": [], "muted": 0}
    new = old | {"type": "coordinator_state", "unfinished": [], "records": 0}
    new |= {"ledger": ledger, "ticks": 0, "revision": 0}
    new |= {"memory": None, "time": _NO_TIME, "residuals": None, "categories": [], "series": False}
    new |= {"flow": _NO_FLOW, "presence": None, "silences": 0, "keys": 0, "evicted": 0}
    if (model := old["model"]) and model["window"] == old["window"]:
        # Its size is in the horizon, which a checkpoint stores apart. The store fills it in.
        window = {"type": "unfinished", "model": model, "records": 0, "lapses": []}
        new |= {"window": old["window"] + 1, "unfinished": [window]}
    return new


def _coordinator_checkpoint(old: Tree) -> Tree:
    state = old["state"] | {"records": old.pop("records")}
    warm = state["records"] >= _WARM_UP_RECORDS
    return old | {"type": "coordinator_checkpoint", "state": state, "warm": warm, "learned": False}


def _manifest(old: Tree) -> Tree:
    """Every pipeline had a lag of 1, whatever its window."""
    settings = json.loads(old["settings"]) | {"lag": 1, "memory": 5_000_000, "series": "no"}
    # It had no id. Any that stays the same will do, as a later life draws its own.
    life = hashlib.sha256(f"{old['source']} {old['start_offsets']}".encode()).hexdigest()[:16]
    new = {"type": "manifest", "settings": json.dumps(settings), "life": life, "scores": False}
    return old | new | {"topic_ids": []}


RULES = {
    "Batch": _with(_renamed("batch"), **_NO_COLUMNS, message_keys=None),
    "Schema": _with(
        _renamed("schema"),
        **_NO_COLUMNS,
        reshaped=False,
        needs_schemas=False,
        absent_is_zero=False,
        only=[],
    ),
    "Moments": _renamed("moments"),
    "Space": _renamed("space"),
    "Clusters": _renamed("clusters", "cost"),
    "Digest": lambda old: _without(old, "bounds") | {"type": "summary"},
    "Model": lambda old: _without(old, "scorer") | {"type": "clustered"},
    "Drift": _drift,
    "AlertGroup": _alert_group,
    "Incident": _incident,
    "ShardBatch": _with(_renamed("shard_batch"), series="no", arrived=0),
    "Seal": _seal,
    "WindowFacts": _window_facts,
    "SitePoints": _renamed("candidates"),
    "Summary": _with(
        _renamed("shard_summary", digest="summary"),
        lesson=None,
        gappy_sample=None,
        time=_NO_TIME,
        residuals=None,
        categories=[],
        keys=0,
        evicted=0,
    ),
    "Review": _second_look,
    "LaneState": _with(
        _renamed("lane_state"),
        held=None,
        lone_period=None,
        doubt=0,
        steady=None,
        opening=[],
        marks=_NO_MARKS,
        last=None,
    ),
    "LaneCheckpoint": _with(
        _renamed("lane_checkpoint"),
        ticks=0,
        skipped=0,
        held_by=None,
        topic_ids=[],
        expired=0,
        revision=0,
        awaits=0,
        quiet={
            "type": "quiet",
            "number": 0,
            "accepted": 0,
            "time": _NO_TIME,
            "pauses": [0.0, 0.0],
            "step": 0.0,
        },
    ),
    "ShardProgress": _shard_progress,
    "ShardCheckpoint": _with(_renamed("shard_checkpoint"), revision=0),
    "CoordinatorState": _coordinator_state,
    "CoordinatorCheckpoint": _coordinator_checkpoint,
    "Manifest": _manifest,
}
