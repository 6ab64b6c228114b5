"""One step of the incidents: takes a report's signals, and says what opens and closes."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, product
from typing import get_args

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.incidents.describe import labels
from stream_ballgrow.incidents.feedback import MUTE_PREFIX, NO_FEEDBACK, Feedback
from stream_ballgrow.incidents.grouping import Grouping
from stream_ballgrow.incidents.groups import MOST_KEYS, AlertGroup, Kind
from stream_ballgrow.incidents.incident import MOST_SUSPECTS, Incident
from stream_ballgrow.incidents.signals import ADOPTED, ENDED, Findings, Signal, Signals
from stream_ballgrow.incidents.suspects import influencers, rank
from stream_ballgrow.incidents.traces import Trace, extended
from stream_ballgrow.incidents.tuning import together
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.records.keys import key_names
from stream_ballgrow.settings import Settings

KINDS: tuple[Kind, ...] = get_args(Kind)
KEPT_OTHERS = 512


@dataclass(frozen=True)
class Ledger:
    tracked: tuple[Incident, ...] = ()
    """All that are not closed, published or not."""
    waiting: tuple[Findings, ...] = ()
    """From ticks that some shard could not answer in full."""
    now: int = NO_TIME
    records: int = 0
    """The stream time at the last report, and the records until then."""
    opened: int = 0
    """Incidents in this window."""
    alerts: int = 0
    """Alerts in this window."""
    silence: Signals | None = None
    """While the host's clock finds the source silent."""
    others: pl.DataFrame | None = None
    """As in `Findings`."""
    feedback: Feedback = NO_FEEDBACK
    excused: dict[str, int] = field(default_factory=dict)
    """As in `Findings`, for the feedback that is in force."""
    muted: int = 0
    """Alerts that any mute has ever held back."""

    @property
    def incidents(self) -> tuple[Incident, ...]:
        """Those that are open, oldest first."""
        named = (one for one in self.tracked if one.name)
        return tuple(sorted(named, key=lambda one: (one.opened, len(one.name), one.name)))

    def with_features(self, columns: Ints, features: tuple[str, ...]) -> "Ledger":
        """No findings may be waiting."""
        silence = self.silence and replace(
            self.silence.changed(feature=len(columns)),
            samples=self.silence.samples.with_features(columns),
        )
        tracked = tuple(one.with_features(columns) for one in self.tracked)
        feedback = self.feedback.with_features(features)
        return replace(self, tracked=tracked, silence=silence, feedback=feedback)

    def counted(self, findings: Sequence[Findings]) -> "Ledger":
        excused = sum((Counter(found.excused) for found in findings), Counter[str]())
        counts, names = excused + Counter(self.excused), {one.name for one in self.feedback.items}
        alerts = (x.rows for found in findings for x in found.signals if x.kind == "records")
        others = [x for x in (self.others, *(found.others for found in findings)) if x is not None]
        return replace(
            self,
            records=self.records + sum(found.records for found in findings),
            alerts=self.alerts
            + sum(
                int(np.count_nonzero(rows["evidence"]) + rows["others"].sum()) for rows in alerts
            ),
            others=pl.concat(others, how="diagonal").tail(KEPT_OTHERS).rechunk()
            if others
            else None,
            excused={name: counts[name] for name in sorted(counts.keys() & names)},
            muted=self.muted + sum(excused[x] for x in excused if x.startswith(MUTE_PREFIX)),
        )


class Tracker:
    """`is_learned` says whether the memory has taken in what an incident found."""

    def __init__(
        self,
        ledger: Ledger,
        window: int,
        features: tuple[str, ...],
        settings: Settings,
        is_learned: Callable[[Incident], bool],
    ) -> None:
        self._ledger, self._window, self._features = ledger, window, features
        self._settings, self._is_learned = settings, is_learned
        self._kinds = {
            name: Grouping(
                name[0], (x.copy() for x in ledger.tracked if _apart(x.alerts) == name), settings
            )
            for name in product(KINDS, (False, True))
        }

    def take(
        self, signals: Sequence[Signals], traces: Sequence[Trace], before: int, now: int
    ) -> None:
        """The signals from the stream time `before` until `now`."""
        for name, grouping in self._kinds.items():
            grouping.begin(before, now)
            self._take(grouping, [x for x in signals if _apart(x) == name and len(x.rows)], now)
            for one in (*grouping.incidents, *grouping.closed) if traces else ():
                _add_traces(one, traces)

    def begin_silence(self, silence: Signals) -> None:
        """The host's clock finds the source silent. That joins no other incident."""
        grouping, own = self._kinds["silent", False], Grouping("silent", (), self._settings)
        if not any(one.by_clock for one in grouping.incidents):
            self._take(own, [silence], NO_TIME)
            for one in own.incidents:
                one.by_clock, one.firings, grouping.incidents[one] = True, {}, None

    def end_silence(self, time: int) -> None:
        grouping = self._kinds["silent", False]
        for one in [x for x in grouping.incidents if x.by_clock]:
            one.lead.state, one.lead.ended = ENDED, time
            grouping.move(one, "dismissed")

    def end_input(self) -> None:
        for grouping in self._kinds.values():
            grouping.end()
            for one in grouping.rows:
                self._rank(one)

    def change_features(self, columns: Ints) -> None:
        """An incident ends with the feature that led it. The others go on."""
        for grouping in self._kinds.values():
            for one in [x for x in grouping.incidents if not x.alerts.outlasts(columns)]:
                grouping.move(one, "dismissed")

    def publish(self, final: bool) -> tuple[Ledger, list[Incident]]:
        """Also gives the incidents that opened or closed, as they then were.

        A minor one opens only at the `final` report of a window, or as it closes.
        """
        for grouping in self._kinds.values() if self._ledger.feedback.items else ():
            for one in list(grouping.incidents):
                self._mind_feedback(grouping, one)
        each = [x for kind in self._kinds.values() for x in (*kind.closed, *kind.incidents)]
        events = [
            event
            for one in sorted(each, key=lambda one: one.onset)
            for event in self._events(one, final)
        ]
        tracked = tuple(one for one in each if one.state != "closed")
        return replace(self._ledger, tracked=tracked), events

    def _take(self, grouping: Grouping, parts: list[Signals], now: int) -> None:
        whole = parts and self._ledger.feedback.unexcused(Signals.join(parts), self._features)
        if whole:
            _feed(grouping, whole)
        if now != NO_TIME:
            grouping.reach(now)
        for one, rows in grouping.rows.items():
            if whole and rows:
                new = AlertGroup.of(one.kind, whole.samples, np.array(rows))
                count = new.count + int(whole.rows["others"][rows].sum())
                pull = new.pull * max(count / len(rows), 1)
                one.alerts = one.alerts.joined(replace(new, count=count, pull=pull))
            self._rank(one)
        for one in grouping.rows if whole else ():
            one.last_window = self._window
        grouping.rows.clear()

    def _rank(self, one: Incident) -> None:
        ranked = rank(one.suspects.values(), one.step, self._settings.dependencies)
        for suspect in ranked[MOST_SUSPECTS:]:
            suspect.trace = None
        one.suspects = {suspect.name: suspect for suspect in ranked}
        one.alerts = replace(one.alerts, keys=tuple(one.keys[:MOST_KEYS]))
        one.influencers = tuple(influencers(one.alerts, self._ledger.others, self._features))

    def _mind_feedback(self, grouping: Grouping, one: Incident) -> None:
        if outcome := self._ledger.feedback.outcome(one, self._features):
            one.outcome, one.accepted = outcome, outcome == "normal"
            grouping.move(one, "dismissed")

    def _events(self, one: Incident, final: bool) -> list[Incident]:
        events, closed = [], one.state == "closed"
        if one.outcome and not one.name:  # Feedback came before anyone was told of it.
            return []
        pages = not one.outcome and one.may_page(self._settings)
        if pages and not one.major and (one.by_clock or one.evidence >= self._settings.page_at):
            if one.name:
                events.append(
                    replace(one, state="closed", outcome="followed", features=self._features)
                )
            one.major, one.follows, one.name = True, one.name or None, ""
        if not one.name and (one.major or closed or (final and one.state != "pending")):
            one.name, one.opened = f"incident-{self._window}-{self._ledger.opened}", self._window
            self._ledger = replace(self._ledger, opened=self._ledger.opened + 1)
            events.append(replace(one))
        if one.major and not one.labels:
            one.labels = labels(one, self._features)
        return [*events, self._closed(one)] if closed else events

    def _closed(self, one: Incident) -> Incident:
        # A muted lapse looks as if it had been given up on, so the next suspect decides.
        names, is_muted = one.alerts.names(self._features), self._ledger.feedback.is_muted
        heeded = (x for x in one.suspects.values() if not is_muted(x.key, names[x.feature]))
        adopted = next(heeded, one.lead).state == ADOPTED or (
            not (one.outcome or one.step) and self._is_learned(one)
        )
        outcome = one.outcome or ("normal" if adopted else "ended")
        # At the end of the input, or of a feature, its cause may well go on.
        calm = one.kind == "records" and abs(self._ledger.now - one.heard) > together(one.step)
        over = outcome == "ended" and (calm or all(x.state for x in one.suspects.values()))
        ended = max(x.ended for x in one.suspects.values()) if over else NO_TIME
        return replace(one, outcome=outcome, ended=ended, features=self._features, firings={})


def _apart(one: AlertGroup | Signals) -> tuple[Kind, bool]:
    """Kinds never join, nor do the lapses of keys with those of the whole stream."""
    return one.kind, bool(one.samples.records.key)


def _feed(grouping: Grouping, signals: Signals) -> None:
    rows, records = signals.rows, signals.samples.records
    order = np.lexsort([*records.places.T[::-1], rows["runs_on"], rows["clock"], rows["position"]])
    keys, each = key_names(records), rows.tolist()
    for row in order.tolist():
        grouping.take(row, Signal(*each[row]), keys[row], signals.samples.shares[row])


def _add_traces(one: Incident, traces: Sequence[Trace]) -> None:
    for suspect in islice(one.suspects.values(), MOST_SUSPECTS):
        feature = suspect.feature % one.alerts.features
        for trace in (x for x in traces if (x.key, x.feature) == (suspect.key, feature)):
            suspect.trace = extended(
                suspect.trace, trace, one.since, one.heard if one.state == "closed" else None
            )
