"""Incidents as the page shows them: with clock times, a plot, and the commands for feedback."""

import re
import shlex
from itertools import pairwise

import numpy as np

from stream_ballgrow.incidents.describe import describe
from stream_ballgrow.incidents.flow import FACTOR
from stream_ballgrow.monitor.board import Board
from stream_ballgrow.monitor.history import milliseconds
from stream_ballgrow.monitor.plots import plots_of
from stream_ballgrow.results.publish import Body
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.wording import listing

RATE_WINDOWS = 20
"""Shown before an incident of the whole stream."""
MUTED_KEYS = 8
"""For more, the command mutes the features instead."""


def list_incidents(
    board: Board, state: CoordinatorState, features: tuple[str, ...], flags: str | None
) -> list[Body]:
    """Open before closed, major before minor, and then the newest first."""
    events = {name: one for name, one in board.incidents.items() if one["event"] == "closed"}
    plots = {**board.plots}
    # Open ones come from the state, as their events carry only the count at opening.
    for one in state.ledger.incidents:
        if one.name not in events:
            events[one.name] = describe(one, state.finished, features)
            plots[one.name] = plots_of(one, features)
    ranked = sorted(
        events.values(),
        key=lambda one: (
            one["event"] == "closed",
            one["severity"],
            -one["last_window"],
            -one["count"],
        ),
    )
    return [
        {
            **one,
            **{
                f"{event}_at": board.published.get(f"{one['incident']}-{event}")
                for event in ("opened", "closed")
            },
            "plot": next(iter(plots.get(one["incident"], ())), None) or _rate_plot(one, board),
            "other_plots": plots.get(one["incident"], [])[1:],
            "commands": _commands(one, flags) if flags else None,
        }
        for one in ranked
    ]


def _rate_plot(incident: Body, board: Board) -> Body | None:
    """For the stream as a whole: records a second, from one window's middle to the next one's."""
    if incident["features"][0]["feature"] != "records" or incident["keys"] or incident["count"]:
        return None
    first, last = incident["first_window"], incident["last_window"]
    near = [m for m in board.models if first - RATE_WINDOWS <= m["window"] <= last + 2]
    timed = [(milliseconds(m.get("time")) or 0, m["records"], m["window"]) for m in near]
    points = [
        (now, 500 * (records + before) / (now - then), window)
        for (then, before, _), (now, records, window) in pairwise(timed)
        if 0 < then < now
    ]
    if not (earlier := [rate for _, rate, window in points if window < first]):
        return None
    usual, (times, rates, windows) = float(np.median(earlier)), zip(*points, strict=True)
    return {
        "label": "records a second",
        "key": None,
        "axis": "time",
        "x": times,
        "value": rates,
        "low": [usual / FACTOR] * len(rates),
        "high": [usual * FACTOR] * len(rates),
        "alert": [at for at, window in enumerate(windows) if first <= window <= last],
    }


def _commands(incident: Body, flags: str) -> Body:
    name, keys = incident["incident"], incident["keys"]
    if 0 < len(keys) <= MUTED_KEYS:
        what, scope = " ".join(f"--key={_pattern(key)}" for key in keys), listing(keys, 3)
    else:
        features = [one["feature"] for one in incident["features"]]
        what = " ".join(f"--feature={_pattern(feature)}" for feature in features)
        scope = listing(features) + " on every key" * bool(keys)
    return {
        "show": f"ballgrow incidents {name} {flags}",
        "accept": f"ballgrow accept {name} {flags}",
        "undo": f"ballgrow accept --undo {name} {flags}",
        "mute": f"ballgrow mute {what} --for 2h {flags}",
        "mutes": scope,
    }


def _pattern(name: str) -> str:
    """Safe to paste into a shell, and matching no more than it must."""
    escaped = re.sub(r"[*?[]", r"[\g<0>]", name)
    return shlex.quote("".join(c if c.isprintable() else "?" for c in escaped))
