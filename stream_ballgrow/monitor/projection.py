"""Lays a model out on a plane, for the page's map."""

from collections.abc import Sequence

import numpy as np

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.space import Space
from stream_ballgrow.model.model import Clustered
from stream_ballgrow.results.publish import Body

MOST_POINTS = 800
MOST_CENTERS = 50
TRAIL_WINDOWS = 30
MOST_FEATURES = 200
BULK = 6.0
"""Scaled units. Points are clipped to this when the axes are chosen, so no outlier takes one."""


def lay_out(
    model: Clustered, summary: Moments, models: Sequence[Body], outliers: Sequence[Body]
) -> Body:
    """On the two principal axes of the newest window's summary."""
    space, clusters = Space(model.space.origin, model.space.scale), model.clusters
    scaled = space.points(summary.means).astype(float)
    axes = _principal_axes(np.clip(scaled, -BULK, BULK), summary.weights)
    bulk = np.quantile(
        scaled @ axes, [0.01, 0.99], axis=0, weights=summary.weights, method="inverted_cdf"
    )
    margin = 0.2 * (bulk[1] - bulk[0]) + 0.1
    low, high = bulk[0] - margin, bulk[1] + margin

    def place(values: Sequence[object] | Floats) -> list[Body]:
        at = space.points(np.array(values, float).reshape(-1, len(model.features))) @ axes
        off = ((at < low) | (at > high)).any(axis=1).tolist()
        inside = np.clip(at, low, high).round(4).tolist()
        return [{"x": x, "y": y, "off_map": out} for (x, y), out in zip(inside, off, strict=True)]

    rows = np.argsort(-summary.weights, kind="stable")[:MOST_POINTS]
    owners = clusters.ids[space.assign(summary.means[rows], clusters.centers)[0]].tolist()
    points = zip(place(summary.means[rows]), summary.weights[rows].tolist(), owners, strict=True)
    past = [cluster for body in models[-TRAIL_WINDOWS:] for cluster in body["clusters"]]
    centers = []
    for j in np.argsort(-clusters.sizes, kind="stable")[:MOST_CENTERS]:
        trail = [cluster["center"] for cluster in past if cluster["id"] == clusters.ids[j]]
        centers.append({"id": int(clusters.ids[j]), "trail": place([*trail, clusters.centers[j]])})
    spots = place([list(outlier["values"].values()) for outlier in outliers])
    return {
        "axes": [
            {
                "label": _label(axes[:, i], model.features),
                "min": float(low[i]),
                "max": float(high[i]),
            }
            for i in range(2)
        ],
        "points": [
            {**at, "weight": w, "cluster": owner} for at, w, owner in points if not at["off_map"]
        ],
        "centers": centers,
        "outliers": [
            {**at, "offset": outlier["offset"], "distance": outlier["distance"]}
            for at, outlier in zip(spots, outliers, strict=True)
        ],
    }


def _principal_axes(points: Floats, weights: Floats) -> Floats:
    centred = (points - np.average(points, axis=0, weights=weights)) * np.sqrt(weights)[:, None]
    widest = np.argsort(-(centred**2).sum(axis=0), kind="stable")[:MOST_FEATURES]
    vectors = np.linalg.eigh(centred[:, widest].T @ centred[:, widest])[1][:, ::-1][:, :2]
    axes = np.zeros((points.shape[1], 2))
    # Each axis points along its leading feature, so that the map does not flip between models.
    leading = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    axes[widest, : vectors.shape[1]] = vectors * np.sign(leading)
    return axes


def _label(axis: Floats, features: tuple[str, ...]) -> str:
    leading = np.argsort(-np.abs(axis), kind="stable")[:3]
    named = [f for f in leading if abs(axis[f]) > 0.5 * abs(axis[leading[0]])]
    return ", ".join(f"{'more' if axis[f] > 0 else 'less'} {features[f][:24]}" for f in named)
