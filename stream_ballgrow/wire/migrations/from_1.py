"""Format 1 to 2. Format 1 named each form after its class, and wrote null for NaN and infinity."""

import math
from collections.abc import Callable

from stream_ballgrow.wire.container import Tree


def _renamed(name: str, *floats: str, **fields: str) -> Callable[[Tree], Tree]:
    """`floats` are the fields that may be null. `fields` maps old names to new ones."""

    def rule(old: Tree) -> Tree:
        old |= {field: math.nan for field in floats if old[field] is None}
        return {fields.get(field, field): value for field, value in old.items()} | {"type": name}

    return rule


RULES = {
    "Batch": _renamed("batch"),
    "Schema": _renamed("schema"),
    "Moments": _renamed("moments"),
    "Space": _renamed("space"),
    "Clusters": _renamed("clusters", "cost"),
    "Digest": _renamed("summary"),
    "Warp": _renamed("warp"),
    "Anchors": _renamed("anchors"),
    "Isolation": _renamed("isolation"),
    "Regimes": _renamed("regimes"),
    "Scorer": _renamed("scorer", "regime_limit", "threshold"),
    "Model": _renamed("model"),
    "Reference": _renamed("drift_reference", "reach"),
    "Change": _renamed("change", "strength", "spread_ratio"),
    "Drift": _renamed("drift", "score"),
    "AlertGroup": _renamed("alert_group", "peak"),
    "Incident": _renamed("incident"),
    "ShardBatch": _renamed("shard_batch"),
    "Seal": _renamed("seal"),
    "WindowFacts": _renamed("window_facts"),
    "SitePoints": _renamed("candidates"),
    "Summary": _renamed("shard_summary", digest="summary"),
    "Review": _renamed("second_look"),
    "LaneState": _renamed("lane_state"),
    "LaneCheckpoint": _renamed("lane_checkpoint"),
    "ShardProgress": _renamed("shard_progress"),
    "ShardCheckpoint": _renamed("shard_checkpoint"),
    "CoordinatorState": _renamed("coordinator_state"),
    "CoordinatorCheckpoint": _renamed("coordinator_checkpoint"),
    "Manifest": _renamed("manifest"),
}
