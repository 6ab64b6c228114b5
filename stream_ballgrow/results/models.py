"""The JSON of a model's clusters, and of drift events."""

import numpy as np

from stream_ballgrow.model.drift.changes import Change
from stream_ballgrow.model.model import Clustered
from stream_ballgrow.results.publish import Body
from stream_ballgrow.series.traits import Traits


def describe_clusters(model: Clustered) -> Body:
    clusters = model.clusters
    return {
        "id": f"model-{model.window}",
        "window": model.window,
        "features": model.features,
        "scale": model.space.scale.tolist(),
        "clusters": [
            {
                "id": int(clusters.ids[j]),
                "center": clusters.centers[j].tolist(),
                "size": round(clusters.sizes[j]),
                "share": float(clusters.sizes[j] / clusters.sizes.sum()),
                "radius": float(clusters.radii[j]),
                "spread": clusters.spreads[j].tolist(),
            }
            for j in range(len(clusters.ids))
        ],
        "cost": clusters.cost,
    }


def describe_series(traits: Traits | None, features: tuple[str, ...]) -> Body | None:
    """None unless records are judged as series."""
    if traits is None or not traits.ordered:
        return None
    names = ([features[f] for f in np.flatnonzero(row)] for row in traits.found)
    return {
        "step": traits.step,
        **dict(zip(("cycles", "trends", "counters"), names, strict=True)),
    }


def describe_change(change: Change, number: int, model: Clustered, previous: Clustered) -> Body:
    """The event names the published cluster nearest to the regime that changed."""
    named = model if change.kind == "appeared" else previous
    center = change.after if change.kind == "appeared" else change.before
    nearest = named.space.assign(center[None], named.clusters.centers)[0][0]
    shifts = (change.after - change.before) / change.unit
    leading = np.argsort(-np.abs(shifts), kind="stable")[:5]
    least = max(0.25 * abs(shifts[leading[0]]), 0.25 if change.kind == "resized" else 1e-9)
    return {
        "id": f"drift-{model.window}-{number}",
        "window": model.window,
        "kind": change.kind,
        "cluster": int(named.clusters.ids[nearest]),
        "strength": change.strength,
        "center": dict(
            zip(
                model.features,
                (center if change.kind == "vanished" else change.after).tolist(),
                strict=True,
            )
        ),
        "share_before": change.share_before,
        "share_after": change.share_after,
        "spread_ratio": change.spread_ratio,
        "changes": [
            {
                "feature": model.features[f],
                "before": float(change.before[f]),
                "after": float(change.after[f]),
                "sigmas": float(shifts[f]),
            }
            for f in leading
            if abs(shifts[f]) >= least
        ],
    }
