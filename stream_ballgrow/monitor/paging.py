"""One series for each open major incident, from which Prometheus makes one alert."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stream_ballgrow.incidents.incident import Incident
from stream_ballgrow.wording import one_line

MOST_SERIES, LABEL = 20, 200
UNSEEN_SECONDS = 120
"""An incident that closes before any scrape has seen it waits this long for one."""
LABELS = ("incident", "kind", "key", "summary", "feature", "value", "expected", "link")


@dataclass
class _Shown:
    labels: list[str]
    count: int = 0
    scraped: bool = False
    closed: float | None = None


class IncidentSeries(Collector):
    def __init__(self) -> None:
        self.page_url: str | None = None
        self._shown: dict[str, _Shown] = {}
        self._lock = threading.Lock()

    def show(self, current: Sequence[Incident], closed: Sequence[Incident]) -> None:
        """The oldest come first, so that a newer incident never resolves an older one's alert."""
        now, majors = time.monotonic(), [one for one in current if one.major][:MOST_SERIES]
        with self._lock:
            old, self._shown = self._shown, {}
            for one in (*majors, *(one for one in closed if one.major)):
                shown = old.pop(one.name, None) or _Shown(
                    [one.name, *(one_line(x, LABEL) for x in one.labels)]
                )
                shown.count, shown.closed = one.alerts.count, now if one.outcome else None
                self._shown[one.name] = shown
            self._shown |= {name: one for name, one in old.items() if self._waits(one, now)}

    def clear(self) -> None:
        with self._lock:
            self._shown = {}

    def collect(self) -> list[GaugeMetricFamily]:
        family = GaugeMetricFamily(
            "ballgrow_incident_alerts", "Alerts so far in an open major incident.", labels=LABELS
        )
        with self._lock:
            now = time.monotonic()
            due = [one for one in self._shown.values() if not one.closed or self._waits(one, now)]
            for one in due[:MOST_SERIES]:
                family.add_metric([*one.labels, self._link(one.labels[0])], one.count)
                one.scraped = True
        return [family]

    def _waits(self, one: _Shown, now: float) -> bool:
        return not one.scraped and one.closed is not None and now < one.closed + UNSEEN_SECONDS

    def _link(self, name: str) -> str:
        return f"{self.page_url.rstrip('/')}/#{name}" if self.page_url else ""
