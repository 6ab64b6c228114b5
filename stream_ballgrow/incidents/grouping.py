"""The state machine: takes signals in stream order, and decides which incident each belongs to.

Every decision rests on the signals' own stream times. So it does not matter where ticks and windows
cut them, or when `expire` is called.
"""

from collections import defaultdict
from collections.abc import Iterable

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.incidents.groups import Kind
from stream_ballgrow.incidents.incident import (
    ALL_KEYS,
    TRANSITIONS,
    Event,
    Firing,
    Incident,
    Name,
    Suspect,
)
from stream_ballgrow.incidents.signals import ADOPTED, ONGOING, Signal
from stream_ballgrow.incidents.tuning import EACH_DUE, quiet, together
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.results.alerts import LEAST_SHARE
from stream_ballgrow.settings import Settings


class Grouping:
    """Of one kind of incident, of keys or of the stream as a whole."""

    def __init__(self, kind: Kind, incidents: Iterable[Incident], settings: Settings) -> None:
        self._kind, self._is_lapse, self._settings = kind, kind != "records", settings
        self._bar, self._drain = min(settings.page_at, 1), settings.alert_rate * EACH_DUE
        self.incidents = dict.fromkeys(incidents)
        """Those that are not closed, oldest first."""
        self.closed: list[Incident] = []
        self.rows = defaultdict[Incident, list[int]](list)
        """For each incident that has changed, the signals that are its new samples."""
        each = [(x.onset, name, one) for one in self.incidents for name, x in one.firings.items()]
        self._owners = {name: one for _, name, one in sorted(each, key=lambda x: x[0])}
        self._swept = self._now = 0

    def begin(self, before: int, now: int) -> None:
        """A report that takes the stream time from `before` to `now`. Some lanes may be ahead."""
        self._now = now
        for one in self.incidents:
            if before - now > quiet(one.step):  # The source is being replayed.
                one.heard = min(one.heard, now)

    def take(self, row: int, s: Signal, key: str | None, shares: Floats) -> None:
        if self._swept + together(s.step) < s.clock <= self._now:
            self.expire(s.clock)
        name = self._source(s, key, shares)
        one = self._owners.get(name)
        firing = one.firings.get(name) if one and one.state in ("pending", "firing") else None
        if is_new := not (one and firing and self._goes_on(one, firing, s)):
            if not s.evidence or (self._is_lapse and s.state != ONGOING):
                return
            if one and one.state == "pending":
                self._fade(one)
            one, firing = self._begin(name, s, key)
        assert one
        assert firing
        gain = max(s.evidence - firing.level, 0) if self._is_lapse else s.evidence
        firing.level, firing.held = firing.level + gain, self._is_lapse and s.state == ONGOING
        one.evidence += gain
        firing.records += abs(s.position - firing.position)
        firing.heard, firing.position = s.clock, s.position
        suspect, rows = (
            self._suspect(one, s, key, gain, bool(shares[s.feature] > 0)),
            self.rows[one],
        )
        if is_new if self._is_lapse else s.evidence:
            rows.append(row)
        if firing.level >= self._bar and not firing.confirmed:
            one = self._confirm(one, firing, suspect, s)
        if firing.confirmed or one.state == "pending":
            one.heard = max(one.heard, s.clock) if self._is_lapse else s.clock
            one.shown = one.heard if s.evidence else one.shown
        settings = self._settings
        if one.due == NO_TIME and one.evidence >= settings.page_at and one.may_page(settings):
            one.due = s.clock if self._is_lapse or s.began == NO_TIME else s.began

    def expire(self, clock: int) -> None:
        self._swept = clock
        for state in "pending", "stray", "firing":
            for one in [x for x in self.incidents if x.state == state and x.is_over(clock)]:
                self._fade(one) if state == "pending" else self.move(one, "quiet")

    def reach(self, now: int) -> None:
        """All signals until `now` have been taken."""
        # A lapse is no longer told if it is muted, or its key has lost its place.
        for one in self.incidents if self._is_lapse else ():
            for name, firing in one.firings.items():
                if firing.held and firing.heard != now:
                    firing.held = False
                    if suspect := one.suspects.get(name):
                        suspect.state = ADOPTED
        self.expire(now)

    def end(self) -> None:
        for one in [x for x in self.incidents if x.state == "pending"]:
            self._fade(one)
        for one in list(self.incidents):
            self.move(one, "dismissed")

    def move(self, one: Incident, event: Event) -> None:
        one.state = TRANSITIONS[one.state, event]
        one.confirmed |= event == "confirmed"
        if one.state == "closed":
            del self.incidents[one]
            self.closed += [one] * (event != "merged")

    def _source(self, s: Signal, key: str | None, shares: Floats) -> Name:
        """What the memory scores adds up over the stream, so that a scatter is one firing. But a
        feature that comes to it late, and without its suspects, has a cause of its own."""
        if self._is_lapse or s.step:
            return (key, s.feature) if self._is_lapse else (key or "", -1)
        one = self._owners.get((None, -1))
        if one and one.state == "firing" and key is None and (None, s.feature) not in one.suspects:
            firing = one.firings[None, -1]
            late = abs(s.clock - firing.heard) <= together(0) < abs(s.clock - firing.onset)
            alike = sum(abs(shares[x.feature]) for x in one.suspects.values())
            if late and alike < LEAST_SHARE:
                return None, s.feature
        return None, -1

    def _goes_on(self, one: Incident, firing: Firing, s: Signal) -> bool:
        """Whether the signal belongs to the firing. Drains its evidence, as a CUSUM does."""
        if self._is_lapse:
            return firing.held or s.onset == firing.onset
        if one.is_over(s.clock):
            return False
        if not s.runs_on and s.evidence:
            by_time = abs(s.clock - firing.heard) / together(s.step)
            by_chance = abs(s.position - firing.position) * self._drain * (not s.step)
            firing.level = min(firing.level, 1) - max(by_time, by_chance)
        return firing.level > 0 and abs(s.clock - firing.heard) <= quiet(s.step)

    def _begin(self, name: Name, s: Signal, key: str | None) -> tuple[Incident, Firing]:
        """Even a key's weak alerts join what began with them. The memory's may be mere chance."""
        own = self._flapping((key, name[1]), s) if s.step else None
        one = self._began_with(s.onset, s) if s.step else None
        one = None if own and own is not one else one
        if one is None:
            one = Incident(self._kind, s.onset, s.onset, min(s.onset, s.clock), s.clock, s.step)
            self.incidents[one] = None
        firing = Firing(*name, s.onset, s.clock, s.position)
        if name in one.firings or len(one.firings) < ALL_KEYS:
            one.firings[name], self._owners[name] = firing, one
        return one, firing

    def _suspect(self, one: Incident, s: Signal, key: str | None, gain: float, up: bool) -> Suspect:
        whole = not self._is_lapse and (key is not None or s.step > 0)
        if (suspect := one.suspects.get(name := (key, -1 if whole else s.feature))) is None:
            suspect = Suspect(key, s.feature, whole, s.began, s.onset, s.clock)
            if len(one.suspects) < ALL_KEYS:
                one.suspects[name] = suspect
            else:
                one.unlisted += not s.runs_on
        suspect.heard, suspect.evidence = s.clock, suspect.evidence + gain
        if s.evidence > suspect.peak:
            suspect.feature, suspect.peak, suspect.up = s.feature, s.evidence, up
            suspect.value, suspect.expected = s.value, s.expected
        if s.evidence or s.state != ONGOING:
            suspect.state = s.state
        if s.evidence:
            suspect.ended = s.ended
            suspect.latest = s.value if s.feature == suspect.feature else suspect.latest
        return suspect

    def _confirm(self, one: Incident, firing: Firing, suspect: Suspect, s: Signal) -> Incident:
        """Returns the incident that the firing now belongs to."""
        firing.confirmed, home = True, one
        if one.state == "pending":
            if again := self._flapping(suspect.name, s):
                self._merge(one, again)
                return again
            if found := self._began_with(firing.onset, s):
                self._merge(one, home := found)
            else:
                self.move(one, "confirmed")
        if home is not one or firing.onset > home.joined or len(home.firings) == 1:
            home.joined = max(home.joined, firing.onset)
            for other in [x for x in self.incidents if x.state == "pending" and x.step]:
                near = abs(other.onset - firing.onset) <= together(other.step)
                if near and not other.is_over(s.clock):
                    self._merge(other, home)
        return home

    def _flapping(self, name: Name, s: Signal) -> Incident | None:
        """The incident in which this suspect was at fault a short while ago."""
        for one in self.incidents:
            known = one.suspects.get(name) if one.state == "firing" else None
            if known and abs(s.clock - known.heard) <= quiet(s.step) and not one.is_over(s.clock):
                return one
        return None

    def _began_with(self, onset: int, s: Signal) -> Incident | None:
        """A fault may spread for a while. With no end to that, a noisy fleet would page once."""
        for one in reversed(self.incidents):
            if one.state == "firing" and not one.by_clock:
                near = together(step := max(s.step, one.step))
                last = min(one.joined + near, one.onset + quiet(step))
                if one.onset - near <= onset <= last and not one.is_over(s.clock):
                    return one
        return None

    def _fade(self, one: Incident) -> None:
        """Strays of one suspect, or that begin together, are one minor incident."""
        for other in reversed(self.incidents):
            if other.state == "stray" and not other.is_over(one.since):
                near = abs(other.onset - one.onset) <= together(one.step)
                if near or not other.suspects.keys().isdisjoint(one.suspects):
                    return self._merge(one, other)
        self.move(one, "faded")

    def _merge(self, one: Incident, into: Incident) -> None:
        for name, firing in one.firings.items():
            if name in into.firings or len(into.firings) < ALL_KEYS:
                into.firings[name], self._owners[name] = firing, into
        for name, suspect in one.suspects.items():
            if known := into.suspects.get(name):
                into.suspects[name] = known.joined(suspect)
            elif len(into.suspects) < ALL_KEYS:
                into.suspects[name] = suspect
            else:
                into.unlisted += 1
        into.onset, into.step = min(into.onset, one.onset), max(into.step, one.step)
        into.since = min(into.since, one.since)
        into.heard = max(into.heard, one.heard) if into.state == "stray" else into.heard
        into.alerts, into.unlisted = into.alerts.joined(one.alerts), into.unlisted + one.unlisted
        into.evidence += one.evidence
        self.rows[into] += self.rows.pop(one, ())
        self.move(one, "merged")
