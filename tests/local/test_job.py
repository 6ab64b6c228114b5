import pytest

from stream_ballgrow.local.hub import Hub
from stream_ballgrow.local.job import Job
from stream_ballgrow.local.pool import gains_from_threads
from stream_ballgrow.monitor.metrics import Metrics
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.roles.worker import Worker
from stream_ballgrow.settings import Settings
from tests.support.streams import blobs


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_worker_ends_the_run_with_its_error(monkeypatch, workers):
    def fail(*_):
        raise MemoryError("in a worker")

    monkeypatch.setattr(Worker, "advance", fail)
    settings, batch = Settings(window=100), Batch.of(blobs(200))
    job = Job(settings, Hub(settings, tuple("abc"), print), workers, False, Metrics("run"))
    with pytest.raises(MemoryError, match="in a worker"):
        job.run([Parsed(batch, [], 0, (), batch.places[:0])], lambda _: None)


@pytest.mark.parametrize(
    ("window", "features", "key", "gains"),
    [
        ("auto", 34, (), False),
        ("auto", 34, ("host",), True),
        ("auto", 300, (), True),
        (100_000, 34, (), True),
        ("1m", 3, (), True),
    ],
)
def test_threads_are_for_keys_and_large_windows(window, features, key, gains):
    schema = Schema(tuple(map(str, range(features))), key, {}, key=key)
    assert gains_from_threads(Settings(window=window), schema) == gains
