"""An incident: its states, the keys that fire in it, and those that it suspects."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.incidents.groups import MOST_KEYS, NO_ALERTS, AlertGroup, Kind, all_columns
from stream_ballgrow.incidents.signals import ONGOING
from stream_ballgrow.incidents.traces import Trace
from stream_ballgrow.incidents.tuning import SECOND, quiet, together
from stream_ballgrow.records.batch import NO_TIME
from stream_ballgrow.settings import Settings

State = Literal["pending", "stray", "firing", "closed"]
Event = Literal["confirmed", "faded", "merged", "quiet", "dismissed"]
Outcome = Literal["ended", "normal", "muted", "followed"]
Name = tuple[str | None, int]
"""A key and a feature. -1 stands for all features."""

TRANSITIONS: dict[tuple[State, Event], State] = {
    # Evidence is adding up, and nobody has been told.
    ("pending", "confirmed"): "firing",
    ("pending", "faded"): "stray",
    ("pending", "merged"): "closed",
    ("pending", "dismissed"): "closed",
    # Alerts that chance could explain. It is minor.
    ("stray", "quiet"): "closed",
    ("stray", "dismissed"): "closed",
    # It is major once it meets --page-at, --page-after and --page-on.
    ("firing", "quiet"): "closed",
    ("firing", "dismissed"): "closed",
}
MOST_SUSPECTS, ALL_KEYS = 20, 10_000


@dataclass(slots=True)
class Firing:
    """One unbroken run of evidence: of a key, of a lapse, or of all that the memory scores."""

    key: str | None
    feature: int
    onset: int
    heard: int
    """Stream times."""
    position: int
    records: int = 0
    """Of the stream, since its onset."""
    level: float = 0.0
    """The evidence that has not drained."""
    confirmed: bool = False
    held: bool = False
    """A lapse that goes on."""

    @property
    def name(self) -> Name:
        return self.key, self.feature


@dataclass(slots=True)
class Suspect:
    key: str | None
    feature: int
    whole: bool
    """It is its key with all features, and `feature` led its strongest alert."""
    began: int
    onset: int
    heard: int
    """These and the next are as in a `Signal`."""
    ended: int = NO_TIME
    evidence: float = 0.0
    peak: float = 0.0
    value: float = np.nan
    expected: float = np.nan
    up: bool = False
    latest: float = np.nan
    """The feature's value in its last alert."""
    state: int = ONGOING
    trace: Trace | None = None

    @property
    def name(self) -> Name:
        return self.key, -1 if self.whole else self.feature

    def joined(self, later: "Suspect") -> "Suspect":
        return replace(
            later if later.peak > self.peak else self,
            began=self.began,
            onset=self.onset,
            heard=later.heard,
            ended=later.ended,
            evidence=self.evidence + later.evidence,
            state=later.state,
            trace=self.trace or later.trace,
        )


@dataclass(frozen=True)
class Influencer:
    column: str
    value: str
    share: float
    """Of a sample of the alerts, and of the other records."""
    usual: float


@dataclass(eq=False)
class Incident:
    """A tracker changes only its own copies."""

    kind: Kind
    onset: int
    joined: int
    """Its first onset, and its latest confirmed one."""
    since: int
    heard: int
    """The stream times of its first evidence, and of its last signal."""
    step: float = 0.0
    shown: int = 0
    """That of its last evidence. A key goes on firing for a few records after its last alert."""
    state: State = "pending"
    confirmed: bool = False
    evidence: float = 0.0
    due: int = NO_TIME
    """When it had first earned a page."""
    firings: dict[Name, Firing] = field(default_factory=dict)
    suspects: dict[Name, Suspect] = field(default_factory=dict)
    """The likeliest cause first."""
    unlisted: int = 0
    """Suspects beyond the most that are kept."""
    alerts: AlertGroup = NO_ALERTS
    influencers: tuple[Influencer, ...] = ()
    name: str = ""
    """Empty until it is published."""
    opened: int = 0
    last_window: int = 0
    major: bool = False
    labels: tuple[str, ...] = ()
    """What it opened with. A notification must not change while it is open."""
    follows: str | None = None
    by_clock: bool = False
    """The source is silent by the host's clock. The next record closes it."""
    outcome: Outcome | None = None
    accepted: bool = False
    ended: int = NO_TIME
    features: tuple[str, ...] = ()
    """Set once it has closed, as the pipeline's may change afterwards."""

    @property
    def began(self) -> int:
        timed = (one for one in self.suspects.values() if one.began != NO_TIME)
        return min(((one.onset, one.began) for one in timed), default=(0, NO_TIME))[1]

    @property
    def lead(self) -> Suspect:
        return next(iter(self.suspects.values()))

    @property
    def keys(self) -> list[str]:
        return [*dict.fromkeys(key for key, _ in self.suspects if key is not None)]

    def copy(self) -> "Incident":
        firings = {name: replace(one) for name, one in self.firings.items()}
        suspects = {name: replace(one) for name, one in self.suspects.items()}
        return replace(self, firings=firings, suspects=suspects)

    def is_over(self, clock: int) -> bool:
        patience = together if self.state == "pending" else quiet
        over = clock - self.heard > patience(self.step)
        return over and not self.by_clock and not any(one.held for one in self.firings.values())

    def may_page(self, settings: Settings) -> bool:
        """Whether only its evidence decides. The host's clock adds no stream time."""
        if not self.confirmed or (settings.page_on and self.kind not in settings.page_on):
            return False
        if self.by_clock or not settings.page_after:
            return True
        return self.shown - self.since >= settings.page_after * SECOND

    def with_features(self, columns: Ints) -> "Incident":
        """Its leading feature must outlast the change. In alerts, it stands in for the rest."""
        alerts, new = self.alerts.with_features(columns), self.copy()
        whole = all_columns(columns, self.alerts.features, len(self.alerts.pull)).tolist()
        moved = {-1: -1} | {old: at for at, old in enumerate(whole) if old >= 0}
        if self.kind != "records":
            new.firings = {name: x for name, x in new.firings.items() if x.feature in moved}
            new.suspects = {name: x for name, x in new.suspects.items() if x.feature in moved}
        for firing in new.firings.values():
            firing.feature = moved.get(firing.feature, alerts.leader)
        for one in new.suspects.values():
            if one.feature not in moved:
                one.value = one.expected = one.latest = np.nan
            traced = moved.get(one.trace.feature) if one.trace else None
            one.trace = (
                None if traced is None or not one.trace else replace(one.trace, feature=traced)
            )
            one.feature = moved.get(one.feature, alerts.leader)
        firings = {one.name: one for one in new.firings.values()}
        suspects = {one.name: one for one in new.suspects.values()}
        new = replace(self, firings=firings, suspects=suspects)
        return replace(new, alerts=replace(alerts, keys=tuple(new.keys[:MOST_KEYS])))
