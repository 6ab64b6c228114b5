import pytest

from stream_ballgrow import StreamDetector
from stream_ballgrow.model.model import Model
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.roles.coordinator import Coordinator
from stream_ballgrow.roles.dispatcher import Dispatcher
from stream_ballgrow.roles.messages import SecondLook, ShardSummary
from stream_ballgrow.roles.progress import ShardProgress
from stream_ballgrow.roles.worker import Worker
from stream_ballgrow.settings import Settings
from tests.support.command import ballgrow, results, write_csv
from tests.support.streams import blobs, detect


def spiked(count, every):
    values = blobs(count)
    values[every // 2 :: every] = 200 * blobs(count // every, [[0, 0, 0]], seed=1)
    return values


@pytest.mark.parametrize(
    ("options", "lag"),
    [({}, 2), ({"window": 9999}, 1), ({"window": "1h"}, 1), ({"window": 50_000, "lag": 1}, 1)],
)
def test_the_default_follows_from_the_window(options, lag):
    assert Settings(**options).lag == lag


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_a_window_is_scored_by_the_model_lag_before_it_and_the_earliest_by_the_first(lag, tmp_path):
    detector = StreamDetector(window=500, lag=lag)
    cold = detector.update(spiked(3500, 500))
    thresholds = [model["threshold"] for model in cold.models]
    assert len(set(thresholds[:4])) == 4
    scored_by = {alert["window"]: alert["threshold"] for alert in cold.alerts}
    assert scored_by == {window: thresholds[max(window - lag, 0)] for window in range(7)}

    detector.save(tmp_path / "state")
    warm = detect(
        spiked(2500, 500) * [1, 1, 1.01], window=500, lag=lag, warm_start=tmp_path / "state"
    )
    thresholds = [thresholds[-1]] * lag + [model["threshold"] for model in warm.models]
    assert {a["window"]: a["threshold"] for a in warm.alerts} == dict(enumerate(thresholds[:5]))


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_a_worker_runs_ahead_by_the_lag_and_models_need_no_second_look(lag):
    settings = Settings(window=100, shards=1, lag=lag)
    worker, coordinator = (
        Worker(settings, 0, ShardProgress.initial(settings)),
        Coordinator(settings),
    )
    messages = Dispatcher(settings, ("a", "b", "c")).feed(Batch.of(blobs(1000)))
    (first,) = [out for message in messages for out in worker.receive(message)]
    replies = worker.receive(next(iter(list(coordinator.receive(first)))))
    summaries = [reply for reply in replies if isinstance(reply, ShardSummary)]
    assert [summary.window for summary in summaries] == list(range(1, lag + 1))
    assert [reply.window for reply in replies if isinstance(reply, SecondLook)] == [0]
    fitted = [out for summary in summaries for out in coordinator.receive(summary)]
    assert [out.window for out in fitted if isinstance(out, Model)] == list(range(1, lag + 1))
    assert coordinator.state.finished == 0


@pytest.mark.parametrize("lag", [1, 2, pytest.param(3, marks=pytest.mark.long)])
def test_one_worker_two_workers_and_the_detector_agree(lag, tmp_path):
    path = write_csv(tmp_path / "in.csv", values := spiked(6300, 300), "x0,x1,x2")
    expected = detect(values, window=500, lag=lag)
    for workers in (1, 2):
        out = tmp_path / str(workers)
        ballgrow("run", path, "--window", 500, "--lag", lag, "--workers", workers, "--out", out)
        for kind in ("models", "outliers", "alerts", "drift"):
            assert results(out, kind) == getattr(expected, kind)
        assert results(out, "incidents")[: len(expected.incidents)] == expected.incidents
