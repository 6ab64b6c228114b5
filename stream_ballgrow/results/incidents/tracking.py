"""Opens and closes incidents. docs/incidents.md gives the rules by example."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.results.feedback import MUTE_PREFIX, NO_FEEDBACK, Feedback
from stream_ballgrow.results.incidents.causes import (
    FLOOD,
    MAJOR_PEAK,
    SAME_CAUSE,
    STEPS,
    SURGE,
    Yardstick,
    find_causes,
    likeness,
    spacing,
)
from stream_ballgrow.results.incidents.groups import MOST_KEYS, AlertGroup, merge
from stream_ballgrow.results.incidents.incident import Incident, Outcome

QUIET_WINDOWS, QUIET_SECONDS = 2, 900
"""An incident closes after so many windows with no related alert. Under ticks, a major one also
closes after that many seconds of records."""
TURNOVER, TURNOVER_WINDOWS, TURNOVER_FACTOR = 5, 30, 3
"""Once keys have left for good in 5 of 30 windows, it is minor if up to 3 times as many do."""
MOST_PENDING = 32
"""Groups that wait. If there are more, each cause's are merged."""


@dataclass(frozen=True)
class Findings:
    """What a shard tells the coordinator at a tick or a window's end, since it last told."""

    groups: tuple[AlertGroup, ...] = ()
    excused: dict[str, int] = field(default_factory=dict)
    """The alerts that each piece of feedback has held back, by its name."""
    stayed: dict[str, bool] = field(default_factory=dict)
    """For keys whose alerts have stopped: whether the value stayed. One series has no name."""


@dataclass(frozen=True)
class Ledger:
    incidents: tuple[Incident, ...] = ()
    """Those that are open, oldest first."""
    pending: tuple[AlertGroup, ...] = ()
    """Alerts that ticks have brought, and that are no major incident so far."""
    opened: int = 0
    """Incidents in this window."""
    alerts: int = 0
    """Alerts in this window."""
    silence: AlertGroup | None = None
    """The last record, while the clock finds the source silent."""
    feedback: Feedback = NO_FEEDBACK
    excused: dict[str, int] = field(default_factory=dict)
    """As in `Findings`, for the feedback that is in force."""
    muted: int = 0
    """Alerts that any mute has ever held back."""


class Tracker:
    """One step of a ledger. `events` are the incidents that opened or closed, as they then were.

    `is_normal` says whether what an incident found would no longer be reported.
    """

    def __init__(
        self,
        ledger: Ledger,
        window: int,
        features: tuple[str, ...],
        usual: Yardstick,
        is_normal: Callable[[Incident], bool],
    ) -> None:
        self._ledger, self._window, self._features = ledger, window, features
        self._usual, self._is_normal = usual, is_normal
        self._open = {incident.name: incident for incident in ledger.incidents}
        self._new: list[str] = []
        self._closed: list[Incident] = []

    @property
    def ledger(self) -> Ledger:
        return replace(self._ledger, incidents=tuple(self._open.values()))

    @property
    def events(self) -> list[Incident]:
        return [*self._closed, *(self._open[name] for name in self._new)]

    def tick(self, findings: Sequence[Findings], feedback: Feedback, seconds: float) -> None:
        """`seconds` is 0, or the time since the last tick before which records came."""
        self._ledger = replace(self._ledger, feedback=feedback)
        most = max(QUIET_SECONDS, STEPS * self._usual.step)
        for one in list(self._open.values()):  # One long pause of the source closes nothing.
            self._open[one.name] = replace(one, idle=one.idle + min(seconds, most / STEPS))
        # These alerts came before the feedback, so they still belong to what it closes.
        self._add(findings, final=False)
        for one in [one for one in self._open.values() if one.name not in self._new]:
            if outcome := feedback.outcome(one.alerts, self._features, one.name):
                self._close(one, outcome)
        self._close_quiet(lambda one: one.major and one.latest.count > 0 and one.idle >= most)
        self.mind_silence(self._ledger.silence)

    def end_window(self, findings: Sequence[Findings]) -> int:
        """Returns the number of the window's alerts."""
        self._add(findings, final=True)
        self._close_quiet(lambda one: one.last_window <= self._window - QUIET_WINDOWS)
        alerts, self._ledger = self._ledger.alerts, replace(self._ledger, opened=0, alerts=0)
        return alerts

    def mind_silence(self, silence: AlertGroup | None) -> None:
        self._ledger = replace(self._ledger, silence=silence)
        known = [one for one in self._open.values() if one.by_clock]
        if silence is None:
            for one in known:
                self._close(one, "ended")
        elif not (known or self._ledger.feedback.outcome(silence, self._features)):
            self._begin(silence, major=True, by_clock=True)

    def end_input(self) -> None:
        for one in list(self._open.values()):
            self._close(one, "normal" if self._is_normal(one) else "ended")

    def change_features(self, columns: Ints, features: tuple[str, ...]) -> None:
        """An incident ends with the feature that led it. The others go on."""
        for one in list(self._open.values()):
            if one.outlasts(columns):
                self._open[one.name] = one.with_features(columns)
            else:
                self._close(one, "ended")
        old = self._ledger
        self._ledger = replace(
            old,
            pending=tuple(x.with_features(columns) for x in old.pending if x.outlasts(columns)),
            silence=old.silence and old.silence.with_features(columns),
            feedback=old.feedback.with_features(features),
        )

    def _add(self, findings: Sequence[Findings], final: bool) -> None:
        ledger, groups = self._ledger, [group for found in findings for group in found.groups]
        excused = sum((Counter(found.excused) for found in findings), Counter[str]())
        names = {one.name for one in ledger.feedback.items}
        counts = excused + Counter(ledger.excused)
        self._ledger = replace(
            ledger,
            alerts=ledger.alerts + sum(group.count for group in groups),
            excused={name: counts[name] for name in sorted(counts.keys() & names)},
            muted=ledger.muted + sum(excused[x] for x in excused if x.startswith(MUTE_PREFIX)),
        )
        groups = [group for group in groups if not self._is_excused(group)]
        alerts = [group for group in groups if group.count]
        pending = [group for group in ledger.pending if not self._is_excused(group)]
        if not final:
            # First without the window's earlier strays, among which a flood would look thin.
            near = [any(self._usual.adjoin(old, new) for new in alerts) for old in pending]
            alerts = self._add_causes([*compress(pending, near), *alerts], final)
            pending = [old for old, taken in zip(pending, near, strict=True) if not taken]
        pending = self._add_causes([*pending, *alerts], final)
        self._ledger = replace(self._ledger, pending=tuple(pending))
        self._add_lapses([group for group in groups if not group.count], final)
        self._mind_aftermath({key: did for found in findings for key, did in found.stayed.items()})

    def _is_excused(self, group: AlertGroup) -> bool:
        """For what a shard found just before feedback reached it. Unlisted keys may not be."""
        whole = len(group.keys) < MOST_KEYS
        return whole and bool(self._ledger.feedback.outcome(group, self._features))

    def _add_causes(self, groups: list[AlertGroup], final: bool) -> list[AlertGroup]:
        """Returns the groups that must wait."""
        waiting: list[AlertGroup] = []
        for cause in find_causes(groups, self._usual):
            if not self._add_alerts(merge(cause), final):
                waiting += cause
        if len(waiting) > MOST_PENDING:
            causes = find_causes(waiting, self._usual, apart=False)
            return [merge(cause) for cause in causes]
        return waiting

    def _add_alerts(self, group: AlertGroup, final: bool) -> bool:
        """False if the group must wait for the end of its window."""
        usual = self._usual
        related = [
            one
            for one in self._open.values()
            if one.latest.count
            and (likeness(one.alerts, group) >= SAME_CAUSE or usual.goes_on(one.alerts, group))
            and usual.keys_agree(one.alerts, one.joined, group)
        ]
        related.sort(key=lambda one: -likeness(one.alerts, group))
        minor = next((one for one in related if not one.major), None)
        if major := self._continued(group, [one for one in related if one.major]):
            self._extend(major, group)
        elif not final and (not usual.is_major(group) or self._is_afterthought(group, related)):
            return False
        elif not usual.is_major(group):
            self._extend(minor, group) if minor else self._begin(group, major=False)
        elif minor is None or minor.name in self._new:
            self._begin(group, major=True)
        else:
            if usual.adjoin(minor.alerts, group):
                group = merge([minor.alerts, group])
            elif usual.adjoin(minor.latest, group):
                group, minor = merge([minor.latest, group]), _without_latest(minor)
            self._close(minor, "followed")
            self._begin(group, major=True, follows=minor.name)
        return True

    def _continued(self, group: AlertGroup, majors: list[Incident]) -> Incident | None:
        """The major incident that `group` goes on with.

        Say that a flood has ended, and single alerts still come now and then. If they joined its
        incident, that would never close. So a few alerts join only if they follow on without a
        break, or if they are strong and the incident is itself just a trickle of such alerts.
        """
        if runs := [one for one in majors if self._usual.adjoin(one.latest, group)]:
            return min(runs, key=lambda one: abs(spacing(one.latest) - spacing(group)))
        if self._usual.is_beyond_chance(group):
            return max(majors, key=self._largest_run, default=None)
        trickles = (one for one in majors if self._largest_run(one) < FLOOD)
        return next(trickles, None) if group.peak >= MAJOR_PEAK else None

    def _largest_run(self, incident: Incident) -> int:
        return max(incident.busiest, self._usual.size(incident.latest))

    def _is_afterthought(self, group: AlertGroup, related: list[Incident]) -> bool:
        """A tick may show just the first few alerts of a flood that has paused. They can wait."""
        return any(one.major for one in related) and not self._usual.is_beyond_chance(group)

    def _extend(self, old: Incident, group: AlertGroup) -> None:
        new = replace(self._heard(old, group), latest=group)
        if self._usual.adjoin(old.latest, group):
            new = replace(new, latest=merge([old.latest, group]))
        else:
            new = replace(new, earlier=old.alerts, busiest=self._largest_run(old))
        if new.earlier and self._usual.adjoin(new.earlier, new.latest):
            # As when the first alerts of a flood were each on another partition.
            new = replace(new, latest=new.alerts, earlier=None, busiest=0)
        surge = self._usual.size(new.latest) >= max(FLOOD, SURGE * new.busiest) and new.earlier
        if surge and old.major and self._usual.is_beyond_chance(new.latest):
            self._open[old.name] = replace(_without_latest(new), last_window=old.last_window)
            self._begin(new.latest, major=True)
        else:
            self._open[old.name] = new

    def _add_lapses(self, groups: list[AlertGroup], final: bool) -> None:
        """They are told again at each tick and window, for as long as they last."""
        usual, before = self._usual, list(self._open.values())
        for group in sorted(groups, key=lambda one: (one.kind, one.since, one.first)):
            related = [
                one
                for one in self._open.values()
                if not (one.latest.count or one.by_clock)
                and usual.lapses_agree(one.latest, one.joined, group, self._window)
            ]
            own = [one for one in related if set(one.latest.keys) & set(group.keys)]
            for one in own[1:]:
                self._open[one.name] = replace(one, last_window=self._window)
            if old := next(iter(own or related), None):
                if final or not own:
                    whole = replace(merge([old.latest, group]), since=old.latest.since)
                    self._open[old.name] = replace(self._heard(old, group), latest=whole)
            elif (major := not _is_turnover(group, groups, before)) or final:
                self._begin(group, major)
        for name in self._new:
            self._open[name] = replace(self._open[name], opening=self._open[name].alerts.bare())

    def _mind_aftermath(self, stayed: dict[str, bool]) -> None:
        for one in list(self._open.values()) if stayed else ():
            if own := [stayed[key] for key in one.alerts.keys or [""] if key in stayed]:
                self._open[one.name] = replace(one, settled=2 * sum(own) > len(own))

    def _heard(self, old: Incident, group: AlertGroup) -> Incident:
        new_key = not set(old.alerts.keys).issuperset(group.keys)
        joined = max(old.joined, _onset(group)) if new_key else old.joined
        return replace(old, last_window=self._window, joined=joined, idle=0.0)

    def _begin(
        self, group: AlertGroup, major: bool, follows: str | None = None, by_clock: bool = False
    ) -> None:
        window, number = self._window, self._ledger.opened
        one = Incident(f"incident-{window}-{number}", window, window, major, group.bare(), group)
        self._open[one.name] = replace(
            one, joined=_onset(group), follows=follows, by_clock=by_clock
        )
        self._new.append(one.name)
        self._ledger = replace(self._ledger, opened=number + 1)

    def _close_quiet(self, is_over: Callable[[Incident], bool]) -> None:
        for one in list(self._open.values()):
            if not one.by_clock and is_over(one):
                self._close(one, "normal" if self._is_normal(one) else "ended")

    def _close(self, incident: Incident, outcome: Outcome) -> None:
        del self._open[incident.name]
        self._closed.append(replace(incident, outcome=outcome, features=self._features))


def _onset(group: AlertGroup) -> int:
    """A silent key is known by its last record, so the newest of several ends their group."""
    return (group.last if group.keys_left else group.first)[0]


def _without_latest(incident: Incident) -> Incident:
    """Its last run goes to a new incident. If that is all that it has, both count the run."""
    if incident.earlier is None:
        return incident
    return replace(incident, latest=incident.earlier, earlier=None)


def _is_turnover(
    group: AlertGroup, groups: Iterable[AlertGroup], incidents: Sequence[Incident]
) -> bool:
    """Whether keys fall silent as they usually do here, as pods that are replaced do."""
    usual = [
        -one.alerts.pull[-1] / (one.last_window - one.opened + 1)
        for one in incidents
        if one.alerts.keys_left and 0 < group.since - one.alerts.since <= TURNOVER_WINDOWS
    ]
    left = sum(-one.pull[-1] for one in groups if one.keys_left and one.since == group.since)
    often = group.keys_left and len(usual) >= TURNOVER
    return bool(often and left <= TURNOVER_FACTOR * max(usual))
