from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from stream_ballgrow.workers import ticker

from stream_ballgrow.kafka.state.control import Control
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.roles.checkpoints import LaneCheckpoint
from stream_ballgrow.roles.dispatcher import LaneState
from stream_ballgrow.settings import Settings


@pytest.mark.parametrize("step", [1, 60, 300])
def test_ticks_come_every_10_s_with_the_stream_time_however_seldom_records_come(monkeypatch, step):
    clock = SimpleNamespace(monotonic=lambda: now, time=lambda: now)
    monkeypatch.setattr(ticker, "time", clock)
    monkeypatch.setattr(Control, "read", lambda *_: Control(("control", 0), 0, ("a",)))
    now, ticks, lane = 0, [], LaneCheckpoint(LaneState(0, (1,)))
    sender = ticker.Ticker(
        SimpleNamespace(pipeline=SimpleNamespace(settings=Settings()), reader=None, partitions=(0,))
    )
    for now in range(901):
        state = replace(lane.state, recent=np.array([now // step * step]))
        ticks.append(sender.tick([replace(lane, state=state)], Schema(("a",), (), {})))
    assert [at for at, tick in enumerate(ticks) if tick] == list(range(10, 901, 10))
    assert [tick.now for tick in ticks if tick] == [at // step * step for at in range(10, 901, 10)]
