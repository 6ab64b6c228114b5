import os
from collections import Counter
from pathlib import Path

# Before numpy loads. The tests' processes fill the cores, so more threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from tests.support.managed import Managed
from tests.support.needs import unavailable
from tests.support.stack import Stack, local_kafka

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Each worker of a pipeline is a process. Tests that compare numbers of workers give their own.
os.environ.setdefault("BALLGROW_WORKERS", "1")
# These take minutes. Begun last, they would leave the other processes idle.
FIRST = "test_prometheus.py", "test_upgrade.py", "test_packaging.py"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if (mark := item.get_closest_marker("one_in")) and not item.get_closest_marker("long"):
            if seen[item.function] % mark.args[0]:
                item.add_marker("long")
            seen[item.function] += 1
    items.sort(key=lambda item: item.path.name not in FIRST)


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("BALLGROW_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("set BALLGROW_DATA to the folder that docs/data.md describes")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def kdd(data_folder):
    """The file, and the options that pick the paper's 34 features."""
    return data_folder / "kddcup.data_10_percent.gz", ["--ignore", "x1,x2,x3,x6,x11,x20,x21,x41"]


@pytest.fixture(scope="session")
def broker():
    """A real Kafka: local, or at BALLGROW_TEST_KAFKA, or a container if that is `docker`."""
    choice = os.environ.get("BALLGROW_TEST_KAFKA")
    if choice == "docker":
        from testcontainers.community.kafka import KafkaContainer

        container = (
            KafkaContainer().with_kraft().with_env("KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS", "1000")
        )
        container.with_env("KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR", "1")
        with container.with_env("KAFKA_TRANSACTION_STATE_LOG_MIN_ISR", "1"):
            yield container.get_bootstrap_server()
    elif choice:
        yield choice
    else:
        with local_kafka() as kafka:
            yield kafka.address


@pytest.fixture(scope="module")
def managed(tmp_path_factory):
    managed = Managed(tmp_path_factory.mktemp("managed"))
    with managed.kafka:
        yield managed


@pytest.fixture
def stack(broker, tmp_path):
    with Stack(broker, tmp_path) as stack:
        yield stack
