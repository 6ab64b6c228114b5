"""The JSON under the live page and the report, and the page itself."""

import base64
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from string import Template
from typing import Literal

import orjson

from stream_ballgrow.core.moments import Moments
from stream_ballgrow.model.model import Clustered
from stream_ballgrow.monitor.board import Board
from stream_ballgrow.monitor.history import describe_feedback
from stream_ballgrow.monitor.incident_view import list_incidents
from stream_ballgrow.monitor.projection import MOST_CENTERS, lay_out
from stream_ballgrow.monitor.server import Response, Routes
from stream_ballgrow.results.publish import VERSION, Body
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.settings import Settings

State = Literal["warming", "live", "stalled", "finished"]


@dataclass(frozen=True)
class Heading:
    name: str
    state: State
    detail: str
    figures: dict[str, float]


def warming_up(records: int, settings: Settings, window: int) -> str:
    size = settings.window_records(window)
    needed = f"of {size:,} records" if size else f"records in a window of {settings.window}"
    return f"Alerts begin once a window has set a threshold. So far: {records:,} {needed}."


@dataclass(frozen=True)
class Scene:
    """What the page needs that results do not hold."""

    model: Clustered
    summary: Moments
    stream: CoordinatorState | None = None

    @staticmethod
    def of(state: CoordinatorState) -> "Scene | None":
        return Scene(state.model, state.horizon[-1].points, state) if state.model else None


def build_view(
    heading: Heading, board: Board, scene: Scene | None, flags: str | None = None
) -> Body:
    """`flags` are what a command needs to reach the pipeline. A run takes no feedback."""
    view: Body = {"version": VERSION, **vars(heading), "model": None}
    with board.lock:
        if scene is None:
            return view
        if state := scene.stream:  # After a warm start, these come before the first model.
            figures = {"open_incidents": len(state.ledger.incidents)}
            view["figures"] = (
                heading.figures | figures | {"drift_score": round(state.drift.score, 2)}
            )
        view |= {
            "history": [_moment(model) for model in board.models] if state else [],
            "incidents": list_incidents(board, state, scene.model.features, flags) if state else [],
            "counts": {name: board.counts[name] for name in ("major", "minor", "alerts")},
            "feedback": describe_feedback(state.ledger) if state else [],
            "alerts": {
                "top": board.top_alerts(),
                "recent": [orjson.loads(text) for text in reversed(board.recent_alerts)],
            },
            "drift": list(reversed(board.drift)),
            "column_drift": list(reversed(board.column_drift)),
        }
        # Results from before a change of features have no place on this map.
        names = list(scene.model.features)
        if board.model is None or board.model["features"] != names:
            return view
        outliers = [x for x in map(orjson.loads, board.outliers) if list(x["values"]) == names]
        models = [model for model in board.models if model["features"] == names]
        layout = lay_out(scene.model, scene.summary, models, outliers)
        return view | {"model": board.model, "map": layout}


def page_routes(view: Callable[[], Body]) -> Routes:
    return {
        "/": lambda: Response(200, "text/html; charset=utf-8", render_page(None)),
        "/api/v1/view": lambda: Response(200, "application/json", orjson.dumps(view())),
    }


def render_page(view: Body | None) -> bytes:
    """With a view, a report that stands alone. With None, a page that keeps asking for one."""
    script = "\n".join(
        map(
            _asset,
            (
                "chart.min.js",
                "charts.js",
                "elements.js",
                "plot.js",
                "incidents.js",
                "incident.js",
                "page.js",
            ),
        )
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # With no `<` left, no name or value can end the script element that holds the data.
    data = orjson.dumps(view).decode().replace("<", "\\u003c")
    parts = {"style": _asset("page.css"), "script": script, "script_hash": f"sha256-{digest}"}
    return Template(_asset("index.html")).substitute(parts, view=data).encode()


@cache
def _asset(name: str) -> str:
    return files("stream_ballgrow.monitor").joinpath("page", name).read_text("utf-8")


def _moment(model: Body) -> Body:
    largest = sorted(model["clusters"], key=lambda cluster: -cluster["size"])[:MOST_CENTERS]
    shares = {str(cluster["id"]): round(cluster["share"], 4) for cluster in largest}
    return {name: model.get(name) for name in ("window", "time", "drift_score")} | {
        "shares": shares
    }
