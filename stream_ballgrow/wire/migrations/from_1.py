"""Format 1 to 2. Format 1 named each form after its class, and wrote null for NaN and infinity.

Its scorer and its drift reference were fitted to the horizon, and are dropped here. The coordinator
builds their successors from that same horizon.
"""

import json
import math
from collections.abc import Callable

from stream_ballgrow.wire.container import Tree

_PART_BITS = 18
_WARM_UP_RECORDS = 50
_NO_TIME = -(2**63)


def _renamed(name: str, *floats: str, **fields: str) -> Callable[[Tree], Tree]:
    """`floats` are the fields that may be null. `fields` maps old names to new ones."""

    def rule(old: Tree) -> Tree:
        old |= {field: math.nan for field in floats if old[field] is None}
        return {fields.get(field, field): value for field, value in old.items()} | {"type": name}

    return rule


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


def _window_facts(old: Tree) -> Tree:
    period = old.pop("slot") >> _PART_BITS
    return old | {"type": "window_facts", "period": period}


def _shard_progress(old: Tree) -> Tree:
    """A worker held one window. `reported` and `summarised` spoke of that one alone."""
    return old | {
        "type": "shard_progress",
        "reported": [[old["window"], old["reported"]]],
        "summarised": old["window"] + old["summarised"],
    }


def _coordinator_state(old: Tree) -> Tree:
    """`window` stayed on a window until its second looks were in."""
    new = old | {"type": "coordinator_state", "unfinished": [], "records": 0}
    new |= {"memory": None, "time": _NO_TIME}
    if (model := old["model"]) and model["window"] == old["window"]:
        # Its size is in the horizon, which a checkpoint stores apart. The store fills it in.
        window = {"type": "unfinished", "model": model, "records": 0}
        new |= {"window": old["window"] + 1, "unfinished": [window]}
    return new


def _coordinator_checkpoint(old: Tree) -> Tree:
    state = old["state"] | {"records": old.pop("records")}
    warm = state["records"] >= _WARM_UP_RECORDS
    return old | {"type": "coordinator_checkpoint", "state": state, "warm": warm, "learned": False}


def _manifest(old: Tree) -> Tree:
    """Every pipeline had a lag of 1, whatever its window."""
    settings = json.loads(old["settings"]) | {"lag": 1, "memory": 5_000_000}
    return old | {"type": "manifest", "settings": json.dumps(settings)}


RULES = {
    "Batch": _renamed("batch"),
    "Schema": _renamed("schema"),
    "Moments": _renamed("moments"),
    "Space": _renamed("space"),
    "Clusters": _renamed("clusters", "cost"),
    "Digest": lambda old: _without(old, "bounds") | {"type": "summary"},
    "Model": lambda old: _without(old, "scorer") | {"type": "clustered"},
    "Drift": _drift,
    "AlertGroup": _renamed("alert_group", "peak"),
    "Incident": _renamed("incident"),
    "ShardBatch": _renamed("shard_batch"),
    "Seal": lambda old: old | {"type": "seal", "period": old["slot"] >> _PART_BITS},
    "WindowFacts": _window_facts,
    "SitePoints": _renamed("candidates"),
    "Summary": lambda old: (
        _renamed("shard_summary", digest="summary")(old)
        | {"lesson": None, "gappy_sample": None, "time": _NO_TIME}
    ),
    "Review": _renamed("second_look"),
    "LaneState": lambda old: old | {"type": "lane_state", "held": None, "lone_period": None},
    "LaneCheckpoint": _renamed("lane_checkpoint"),
    "ShardProgress": _shard_progress,
    "ShardCheckpoint": _renamed("shard_checkpoint"),
    "CoordinatorState": _coordinator_state,
    "CoordinatorCheckpoint": _coordinator_checkpoint,
    "Manifest": _manifest,
}
