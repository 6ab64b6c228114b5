"""What the coordinator's state tells the tracker of incidents about the stream."""

from functools import partial

import numpy as np

from stream_ballgrow.model.scoring.scorer import combine
from stream_ballgrow.records.keys import hash_texts
from stream_ballgrow.results.incidents.causes import Yardstick
from stream_ballgrow.results.incidents.incident import Incident
from stream_ballgrow.results.incidents.tracking import Tracker
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.series.flow import LASTING
from stream_ballgrow.series.lapses import LAPSE_WINDOWS
from stream_ballgrow.settings import Settings


def start_tracker(
    state: CoordinatorState, settings: Settings, features: tuple[str, ...], records: int = 0
) -> Tracker:
    """An open window has no `records` yet, and is taken to be as large as usual."""
    last = state.horizon[-1].records if state.horizon else 0
    records = records or settings.window_records(state.finished) or last
    step = state.shown.step if state.shown else None
    usual = Yardstick(settings.alert_rate, records, step or 0.0)
    return Tracker(state.ledger, state.finished, features, usual, partial(_is_normal, state))


def _is_normal(state: CoordinatorState, incident: Incident) -> bool:
    """Whether its cause was learned, or a lapse was given up on, rather than ended."""
    alerts = incident.latest
    if not alerts.count:
        longest = LASTING if alerts.kind == "rate" else LAPSE_WINDOWS
        return incident.last_window - alerts.since >= longest - 1
    samples = incident.alerts.samples
    if (column := alerts.leader - samples.records.values.shape[1]) >= 0:
        return _is_common(state, incident, samples.records.categories[column])
    if state.memory is None or (state.shown and state.shown.own):
        return incident.settled
    scorer = state.memory.scorer
    return bool(np.mean(combine(scorer.parts(samples.records.values)) <= scorer.threshold) > 0.5)


def _is_common(state: CoordinatorState, incident: Incident, category: str) -> bool:
    context, counts = incident.alerts.samples.records.context, state.categories.get(category)
    if context is None or counts is None:
        return False
    return bool(np.mean(counts.rarities(hash_texts(context.get_column(category))) <= 1) > 0.5)
