"""Traces, as the page draws them."""

from itertools import islice

import numpy as np

from stream_ballgrow.incidents.incident import MOST_SUSPECTS, Incident
from stream_ballgrow.incidents.traces import Trace
from stream_ballgrow.results.publish import Body


def plots_of(incident: Incident, features: tuple[str, ...]) -> list[Body | None]:
    """One for each of its suspects."""
    suspects = islice(incident.suspects.values(), MOST_SUSPECTS)
    return [_plot(one.trace, features) if one.trace else None for one in suspects]


def _plot(trace: Trace, features: tuple[str, ...]) -> Body:
    along = trace.times // 10**6 if trace.timed else trace.offsets
    values, lows, highs = trace.values.T.tolist()
    return {
        "label": features[trace.feature] + " a second" * trace.per_second,
        "key": trace.key,
        "axis": "time" if trace.timed else "offset",
        "x": along.tolist(),
        "value": values,
        "low": lows,
        "high": highs,
        "alert": np.flatnonzero(trace.alerted).tolist(),
    }
