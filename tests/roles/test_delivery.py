import random
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.model.model import Model
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.results.publish import Published
from stream_ballgrow.roles.coordinator import Coordinator
from stream_ballgrow.roles.dispatcher import Dispatcher
from stream_ballgrow.roles.messages import KeyChanges, ScoredBatch, SecondLook, ShardSummary
from stream_ballgrow.roles.progress import ShardProgress
from stream_ballgrow.roles.worker import Worker
from stream_ballgrow.series.follower import Follower
from stream_ballgrow.settings import Settings
from tests.support.effort import examples
from tests.support.streams import blobs, detect

FEATURES = ("a", "b", "c")
COUNT = Settings(k=3, window=400, shards=3, outliers=5)
TIMED = Settings(k=3, window="10s", shards=3, outliers=5)


def dispatched(config, lanes, keyed, shift=0):
    messages = []
    for lane in range(lanes):
        dispatcher = Dispatcher(config, FEATURES, lane, lanes)
        values = blobs(1500, seed=lane)
        values[123::311] += 90
        values[550:] += shift
        times = (np.arange(1500) * 25 + 12_000 * lane) * 10**6
        batch = replace(Batch.of(values, partition=lane), times=times)
        if keyed:
            hosts = pl.DataFrame({"host": [f"h{lane}-{n % 5}" for n in range(1500)]})
            batch = replace(batch, context=hosts, key=("host",))
            values[123::311] += 900
        for rows in np.array_split(np.arange(1500), 7):
            messages += dispatcher.feed(batch.take(rows))
        messages += dispatcher.advance(2**60)
    return messages


def deliver(config, lanes, keyed, pick, crash=lambda: False, shift=0):
    """Join the real roles by a link that hands over any pending message next.

    With keys, a lane's messages keep their order, as they do in a partition.
    """
    start = ShardProgress.initial(config, lanes)
    roles = {
        shard: Worker(config, shard, start, follower=Follower(config, True))
        for shard in range(config.shards)
    }
    roles["coordinator"] = Coordinator(config)
    logs, changes = {name: [] for name in roles}, {name: [] for name in roles}
    pending = [(message.shard, message) for message in dispatched(config, lanes, keyed, shift)]
    published, alerts = {}, []
    while pending:
        at = pick(len(pending))
        if keyed and hasattr(pending[at][1], "lane"):
            routes = [(name, getattr(message, "lane", None)) for name, message in pending]
            at = routes.index(routes[at])
        name, message = pending.pop(at)
        logs[name].append(message)
        todo = [message]
        if crash():
            old, todo = roles[name], logs[name]
            if isinstance(old, Worker):
                roles[name] = Worker(config, name, old.progress, follower=Follower(config, True))
                for one in changes[name]:
                    roles[name].follower.replay(one.entry, one.window)
            else:
                roles[name] = Coordinator(config, old.state)
        for out in [out for item in todo for out in roles[name].receive(item)]:
            if isinstance(out, Model):
                pending += [(shard, out) for shard in range(config.shards)]
            elif isinstance(out, ShardSummary | SecondLook):
                pending.append(("coordinator", out))
            elif isinstance(out, KeyChanges):
                changes[name].append(out)
            elif isinstance(out, ScoredBatch):
                alerts += out.alerts.texts
            elif isinstance(out, Published):
                published.setdefault(out.kind, []).extend(out.texts)
    assert alerts
    assert len(published["models"]) >= 4
    return published, sorted(alerts)


@examples(50)
@given(
    st.sampled_from([(COUNT, 1), (TIMED, 2)]),
    st.booleans(),
    st.integers(1, 3),
    st.integers(0, 2**32),
)
def test_any_delivery_order_and_any_restarts_give_the_same_output(case, keyed, lag, seed):
    rng, case = random.Random(seed), (case[0].model_copy(update={"lag": lag}), case[1], keyed)
    assert deliver(*case, rng.randrange, lambda: rng.random() < 0.1) == deliver(*case, lambda _: 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_surge_and_what_was_adopted_outlast_restarts(seed):
    rng, case = random.Random(seed), (COUNT.model_copy(update={"lag": 3}), 1, False, lambda _: 0)
    calm = deliver(*case, shift=500)
    assert 150 < len(calm[1]) < 500
    assert deliver(*case, lambda: rng.random() < 0.3, shift=500) == calm


def test_reverse_order_gives_the_same_output():
    assert deliver(COUNT, 1, False, lambda size: size - 1) == deliver(COUNT, 1, False, lambda _: 0)


@pytest.mark.parametrize("step", [7, 333, 1000])
@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.one_in(2)
def test_results_do_not_depend_on_how_the_stream_is_cut(step, lag):
    values = blobs(5000)
    values[150::400] += 90
    whole, cut = (detect(values, size, window=1000, lag=lag, scores=True) for size in (None, step))
    assert whole.scores.equals(cut.scores)
    assert replace(whole, scores=None) == replace(cut, scores=None)


def test_the_coordinator_notices_lost_weight():
    config = Settings(window=100, shards=1)
    worker = Worker(config, 0, ShardProgress.initial(config))
    messages = Dispatcher(config, FEATURES).feed(Batch.of(blobs(100)))
    (summary,) = [out for message in messages for out in worker.receive(message)]
    with pytest.raises(BallgrowError, match="sealed with 101 records"):
        list(
            Coordinator(config).receive(replace(summary, facts=replace(summary.facts, records=101)))
        )
