"""The state machine alone, on signals that are written by hand. Times are in minutes."""

from stream_ballgrow.incidents.grouping import Grouping
from stream_ballgrow.incidents.signals import ONGOING, Signal
from stream_ballgrow.settings import Settings

MINUTE = 60 * 10**9


def report(grouping, before, now, *alerts):
    """Each alert is a key, a time and its evidence."""
    grouping.begin(before * MINUTE, now * MINUTE)
    for row, (key, minute, evidence) in enumerate(alerts):
        at = minute * MINUTE
        signal = Signal(at, minute, at, at, at, 0, 9.0, 1.0, evidence, 60.0, ONGOING, 0, 0, 0)
        grouping.take(row, signal, key, [1.0])
    grouping.reach(now * MINUTE)
    return [(one.state, *one.keys) for one in (*grouping.closed, *grouping.incidents)]


def test_evidence_adds_up_unless_it_drains_first():
    grouping = Grouping("records", (), Settings())
    assert report(grouping, 0, 101, ("a", 100, 0.6)) == [("pending", "a")]
    assert report(grouping, 101, 103, ("a", 103, 0.6)) == [("pending", "a")]  # 0.6 - 0.3 + 0.6
    assert report(grouping, 103, 104, ("a", 104, 0.3)) == [("firing", "a")]
    assert report(grouping, 104, 134) == [("firing", "a")]
    assert report(grouping, 134, 135, ("b", 135, 0.6)) == [("closed", "a"), ("pending", "b")]
    assert report(grouping, 135, 146)[1:] == [("stray", "b")]


def test_a_lane_that_is_ahead_closes_nothing_in_one_that_is_behind():
    grouping = Grouping("records", (), Settings())
    report(grouping, 100, 104, ("b", 104, 2.0), ("a", 150, 2.0))
    states = report(grouping, 104, 105, ("b", 105, 2.0), ("a", 151, 2.0))
    assert states == [("firing", "b"), ("firing", "a")]


def test_a_source_that_is_replayed_does_not_hold_an_incident_open():
    grouping = Grouping("records", (), Settings())
    report(grouping, 9000, 9001, ("a", 9001, 2.0))
    assert report(grouping, 9001, 100) == [("firing", "a")]
    assert report(grouping, 100, 131) == [("closed", "a")]
