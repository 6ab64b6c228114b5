"""How the coordinator's state and the shards' findings become the incidents' next step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stream_ballgrow.incidents.flow import Presence
from stream_ballgrow.incidents.incident import Incident
from stream_ballgrow.incidents.lapses import lapse_signals, own_lapses
from stream_ballgrow.incidents.signals import Findings, Signals
from stream_ballgrow.incidents.tracking import Tracker
from stream_ballgrow.model.constants import CORE, STRETCHES, WARM_UP_RECORDS
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.records.keys import hash_texts
from stream_ballgrow.roles.messages import Silence
from stream_ballgrow.roles.state import CoordinatorState, Unfinished
from stream_ballgrow.series.tuning import Tuning
from stream_ballgrow.settings import Settings

Step = tuple[CoordinatorState, list[Incident]]
"""With the incidents that opened or closed."""


def start_tracker(
    state: CoordinatorState, settings: Settings, features: tuple[str, ...]
) -> Tracker:
    return Tracker(state.ledger, state.finished, features, settings, partial(_is_learned, state))


def finish(state: CoordinatorState, tracker: Tracker, final: bool) -> Step:
    ledger, events = tracker.publish(final)
    return replace(state, ledger=ledger), events


def take_findings(
    state: CoordinatorState,
    settings: Settings,
    features: tuple[str, ...],
    found: Sequence[Findings],
    now: int,
    window: Unfinished | None = None,
) -> Step:
    """At a tick, or at the end of a `window`. `now` is the stream time."""
    old, found = state.ledger, (*state.ledger.waiting, *found)
    if any(one.behind for one in found[len(old.waiting) :]):
        # Signals are taken in order, so all wait for the shard that is behind.
        kept = tuple(
            one for one in found if one.records or one.excused or (one.behind and one.signals)
        )
        state = replace(state, ledger=replace(old, waiting=kept))
        return finish(state, start_tracker(state, settings, features), False)
    now = old.now if now == NO_TIME else now
    ledger = replace(old.counted(found), waiting=(), now=now)
    adopt = Tuning.of(settings, "yes").adopt_seconds or Tuning().adopt_seconds
    flow, signals = state.flow.observe([one.counts for one in found], now, adopt)
    signals += [x for one in found for x in one.signals]
    signals = [_with_clock(one, old.now) for one in signals]
    if any(one.lanes > 1 for one in found):
        signals = [
            _counted_by_time(x, (old.now, now), (old.records, ledger.records)) for x in signals
        ]
    presence = state.presence
    if window and window.last:
        before = presence or Presence.of(window.shares)
        presence = before.after(window.shares, window.records, now, window.last)
    if state.presence and presence:
        signals += state.presence.signals(presence, now)
    state = replace(state, ledger=ledger, flow=flow, presence=presence)
    tracker = start_tracker(state, settings, features)
    signals = [
        x for one in signals for x in own_lapses(one, flow.paused, flow.state["first"][0], old.now)
    ]
    tracker.take(signals, [x for one in found for x in one.traces], old.now, now)
    if ledger.silence:  # A mute may have ended.
        tracker.begin_silence(ledger.silence)
    return finish(state, tracker, window is not None)


def take_silence(state: CoordinatorState, settings: Settings, silence: Silence) -> Step:
    """An odd number opens an incident, and the next closes it."""
    time, clock, signals = int(silence.last.times[0]), int(silence.last.stamped[0, 0]), None
    if silence.number % 2:
        fields = {"clock": clock, "onset": clock, "began": time, "evidence": 1}
        signals = lapse_signals("silent", replace(silence.last, key=()), -1, **fields)
        state = replace(state, flow=replace(state.flow, announced=time))
    state = replace(state, silences=silence.number, ledger=replace(state.ledger, silence=signals))
    tracker = start_tracker(state, settings, silence.features)
    tracker.begin_silence(signals) if signals else tracker.end_silence(time)
    return finish(state, tracker, False)


def _with_clock(signals: Signals, now: int) -> Signals:
    """Records of format 2 that have no time have no stream time either."""
    if not (unknown := signals.rows["clock"] == 0).any():
        return signals
    times = {x: np.where(unknown, max(now, 0), signals.rows[x]) for x in ("clock", "onset")}
    return signals.changed(**times)


def _counted_by_time(signals: Signals, times: tuple[int, int], counts: tuple[int, int]) -> Signals:
    """Each lane counts only its own records."""
    if signals.kind != "records":
        return signals
    clocks = signals.rows["clock"]
    start = clocks.min() if times[0] == NO_TIME else times[0]
    return signals.changed(position=np.interp(clocks, (start, max(times[1], start + 1)), counts))


def _is_learned(state: CoordinatorState, incident: Incident) -> bool:
    """By the window that is being finished, however many later ones have been fitted."""
    if incident.kind != "records" or state.memory is None:
        return False
    window, alerts = next(iter(state.unfinished), None), incident.alerts
    if (column := alerts.leader - alerts.features) >= 0:
        name, context = alerts.samples.records.categories[column], alerts.samples.records.context
        counts = (window.categories if window else state.categories).get(name)
        if context is None or counts is None:
            return False
        return bool(np.mean(counts.rarities(hash_texts(context.get_column(name))) <= 1) > 0.5)
    # Each shard adopts a change that has lasted, at about this length.
    needed = CORE * STRETCHES / 2 * (window.stretch if window else state.memory.scorer.stretch)
    longest = max((one.records for one in incident.firings.values()), default=0)
    return longest >= needed and alerts.count >= WARM_UP_RECORDS
