from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.stream_time import stream_times
from stream_ballgrow.roles.messages import KeyChanges
from stream_ballgrow.series.follower import Follower
from stream_ballgrow.settings import Settings
from stream_ballgrow.wire.codec import decode, encode
from tests.support.fleets import eventful, fleet, noise


def batches(records, size):
    for at in range(0, records.height, size):
        part = records[at : at + size]
        batch = Batch.of(part.drop("ts", "host").to_numpy())
        times = part["ts"].to_numpy() * 10**9
        stamps = np.column_stack([stream_times(times), batch.places[:, 1]])
        yield replace(batch, times=times, stamps=stamps, context=part.select("host"), key=("host",))


def stored(follower):
    return encode(KeyChanges.of_start(0, follower.table.everything()))


def take(follower, batch, window):
    """As a worker does, in two pieces. Returns the stored entry."""
    for piece in batch.cut(len(batch) // 3):
        follower.follow(piece, "auto", ())
    follower.end()
    return encode(KeyChanges(window, 0, follower.changes(window)))


def restored(settings, log):
    follower = Follower(settings, True)
    for changes in (decode(data, KeyChanges) for data in log):
        follower.replay(changes.entry, changes.window)
    return follower


@pytest.mark.parametrize(
    ("max_keys", "size"),
    [(100, 90), (8, 90), pytest.param(100, 7, marks=pytest.mark.long), (100, 3000)],
)
@pytest.mark.one_in(3)
def test_the_entries_that_are_still_needed_rebuild_the_table(max_keys, size):
    settings, records = Settings(shards=1, max_keys=max_keys), eventful(2000)[: 700 * size]
    fast = pl.col("ts") + 10**7 * (pl.int_range(pl.len()) % 501 == 500)
    steady, restarted, log = Follower(settings, True), Follower(settings, True), []
    for window, batch in enumerate(batches(records.with_columns(fast), size)):
        log.append(take(restarted, batch, window))
        assert take(steady, batch, window) == log[-1]
        if window % 23 == 4:
            restarted = restored(settings, log[restarted.journal.oldest :])
            assert stored(restarted) == stored(steady)
    assert steady.journal.oldest > 0


@pytest.mark.parametrize("active", [1000, 100, 1])
@pytest.mark.one_in(3)
def test_the_log_costs_about_its_records_and_a_restore_is_bounded_by_the_table(active):
    """At first all 1,000 keys report, and then only some."""
    values = {f"f{n}": noise((120, 1000), n) for n in range(10)}
    records, follower, sizes = fleet(1, **values), Follower(Settings(shards=1), True), []
    hosts = pl.format("h{}", pl.int_range(pl.len()) % active)
    records = pl.concat([records[:1000], records[1000:].with_columns(host=hosts)])
    for window, batch in enumerate(batches(records, 1000)):
        sizes.append(len(take(follower, batch, window)))
        assert sum(sizes[follower.journal.oldest :]) < 5 * len(stored(follower))
    assert sum(sizes[1:]) < 1.5 * 119_000 * 8 * (10 + 2)
    assert follower.journal.oldest > 40 or active == 1
    assert follower.changes(120) is None
