"""Under time windows, neither batch cuts nor a flush may change what time it is."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow import StreamDetector
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.roles.dispatcher import Dispatcher, LaneState
from stream_ballgrow.roles.messages import Seal
from stream_ballgrow.settings import Settings
from stream_ballgrow.wire.codec import decode, encode
from tests.support.effort import examples
from tests.support.streams import blobs, combine

TEN_SECONDS = Settings(window="10s", shards=1)


def batch_at(seconds):
    return replace(Batch.of(blobs(len(seconds))), times=np.array(seconds, np.int64) * 10**9)


def windows(seconds, cuts=(), flushes=()):
    """Each window's period, offsets and late count. The state is reloaded at each cut."""
    batch, state, found, offsets = batch_at(seconds), None, [], []
    for start, stop in pairwise(sorted({0, *cuts, *flushes, len(batch)})):
        dispatcher = Dispatcher(TEN_SECONDS, ("a", "b", "c"), state=state)
        messages = dispatcher.feed(batch.take(np.arange(start, stop)))
        messages += dispatcher.close() if stop in (*flushes, len(batch)) else []
        state = decode(encode(dispatcher.state), LaneState)
        for message in messages:
            if not isinstance(message, Seal):
                offsets += message.batch.places[:, 1].tolist()
            elif message.total:
                found.append((message.period, offsets, message.late))
                offsets = []
    return found


@st.composite
def streams(draw, wrong):
    """Times with gaps and with some of `wrong` added, and two sets of places in them."""
    steps = draw(st.lists(st.sampled_from([0, 1, 1, 4, 9, 25, 40, 900]), min_size=1, max_size=40))
    errors = draw(st.lists(wrong, min_size=len(steps), max_size=len(steps)))
    places = st.sets(st.integers(1, len(steps)))
    return (np.cumsum(steps) + 10**6 + errors).tolist(), draw(places), draw(places)


@examples(400)
@given(streams(st.sampled_from([0, 0, 0, 0, -15, 15, 35, -3600, 3600, 7200])))
def test_cuts_change_no_window_and_lose_no_record(stream):
    seconds, cuts, flushes = stream
    for flushed in ((), flushes):
        whole = windows(seconds, (), flushed)
        assert windows(seconds, cuts, flushed) == whole
        assert [at for _, offsets, _ in whole for at in offsets] == list(range(len(seconds)))


@examples(200)
@given(streams(st.just(0)))
def test_records_in_order_are_in_their_own_period_wherever_a_flush_falls(stream):
    seconds = stream[0]
    for period, offsets, late in windows(*stream):
        assert ({seconds[at] // 10 for at in offsets}, late) == ({period}, 0)


@examples(200)
@given(st.integers(0, 59), st.sets(st.integers(1, 60)), st.sets(st.integers(1, 60)))
def test_one_time_far_ahead_moves_no_other_record(wrong, cuts, flushes):
    seconds = [at + 3600 * (at == wrong) for at in range(60)]
    for period, offsets, late in windows(seconds, cuts, flushes):
        assert {at // 10 for at in offsets if at != wrong} <= {period}
        assert late == 0


@pytest.mark.parametrize("cut", [199, 200, 201])
@pytest.mark.one_in(3)
def test_a_batch_that_ends_at_a_wrong_time_gives_the_same_results(cut):
    seconds = 1.7e9 + np.arange(600) + 3600 * (np.arange(600) == 199)
    frame = pl.DataFrame(blobs(600)).with_columns(at=seconds)

    def run(*batches):
        detector = StreamDetector(window="10s", time="at")
        return combine([*map(detector.update, batches), detector.flush()])

    whole = run(frame)
    assert (len(whole.models), sum(model["late"] for model in whole.models)) == (60, 0)
    assert run(frame[:cut], frame[cut:]) == whole


def test_silence_releases_a_jump_and_the_next_record_decides_the_clock():
    for after, clock in ((3, 0), (3605, 360)):
        dispatcher = Dispatcher(TEN_SECONDS, ("a", "b", "c"))
        dispatcher.feed(batch_at([0, 1, 3600]))
        assert (dispatcher.state.unsealed, dispatcher.quiet_for(1.9)) == (3, [])
        seals = [message for message in dispatcher.quiet_for(2) if isinstance(message, Seal)]
        assert [(seal.period, seal.total) for seal in seals] == [(0, 2), (360, 1)]
        dispatcher.feed(batch_at([after]))
        state = dispatcher.state
        assert (state.clock, state.records, state.late) == (clock, 1, 0)
