from dataclasses import replace

import numpy as np

from stream_ballgrow.monitor.paging import IncidentSeries
from tests.support.streams import blobs
from tests.support.ticking import Ticking


def scrape(series):
    return {sample.labels["incident"]: sample for sample in series.collect()[0].samples}


def flooded():
    roles = Ticking(window=1000)
    roles.feed(blobs(1000))
    roles.feed(np.tile([90.0, 0, 0], (10, 1)), every=10)
    return roles


def test_the_count_changes_and_the_labels_do_not():
    roles, series, scrapes = flooded(), IncidentSeries(), []
    for _ in range(2):
        series.clear()  # As after a change of coordinator.
        series.show(roles.ledger.incidents, ())
        scrapes += scrape(series).values()
        roles.feed(np.tile([900.0, 0, 0], (5, 1)), every=5)
    assert [sample.value for sample in scrapes] == [10, 15]
    assert scrapes[0].labels == scrapes[1].labels


def test_the_oldest_20_have_a_series_and_one_that_no_scrape_saw_waits_for_one():
    roles, series = flooded(), IncidentSeries()
    (one,) = roles.ledger.incidents
    many = [replace(one, name=str(n), major=n > 0) for n in range(30)]
    series.show(many, ())
    assert list(scrape(series)) == [str(n) for n in range(1, 21)]
    series.show((), [replace(one, outcome="ended") for one in (many[1], many[25])])
    series.show((), ())
    assert list(scrape(series)) == ["25"]
    assert scrape(series) == {}
