from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from stream_ballgrow.cli.hints import dependency_hints
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.settings import Settings
from tests.support.command import ballgrow, write_csv
from tests.support.needs import wait_for
from tests.support.streams import blobs


@pytest.mark.parametrize(
    ("arguments", "records"),
    [
        ("run --window 10", 10),
        ("fit", 40),
        ("run --window 10 --outliers 1", None),
        ("run --window 10 --outliers 0", None),
    ],
)
def test_a_budget_that_rounds_to_0_gets_a_hint(tmp_path, arguments, records):
    said = ballgrow(*arguments.split(), write_csv(tmp_path / "in.csv", blobs(40)), cwd=tmp_path)
    assert (f"of {records} records rounds to 0" in said.stdout) == bool(records)
    assert ("rounds to 0" in said.stdout) == bool(records)


@pytest.mark.long
def test_a_new_pipeline_logs_a_budget_that_rounds_to_0(stack):
    stack.create_source()
    dispatcher = stack.start("dispatcher", "--window", 10)
    wait_for(lambda: stack.events(dispatcher, "working"), "the dispatcher")
    assert stack.events(dispatcher, "a window's outlier budget rounds to 0")


STEPS = np.arange(300)


@pytest.mark.parametrize(
    ("steps", "options", "warning"),
    [
        (-STEPS, [], "The times run backwards"),
        (0 * STEPS, [], "The times stand still"),
        (-(STEPS // 3), ["--key", "host"], "Each key's times run backwards"),
        (STEPS % 3, ["--key", "host"], "Each key's times stand still"),
        (STEPS, [], None),
        (STEPS - 2 * (STEPS % 3), ["--key", "host"], None),
    ],
)
@pytest.mark.one_in(2)
def test_times_that_turn_series_off_get_a_warning(tmp_path, steps, options, warning):
    times = (np.datetime64("2024-03-01T00:00:00") + 60 * steps).astype(str)
    columns = {"time": times, "host": ["a", "b", "c"] * 100, "load": np.sin(STEPS / 30)}
    pl.DataFrame(columns).write_csv(path := tmp_path / "in.csv")
    run = ballgrow("run", path, *options, cwd=tmp_path)
    for said in (run.stderr, ballgrow("inspect", path, *options).stdout):
        assert warning in said if warning else "show no cycle" not in said


@pytest.mark.parametrize(
    ("row", "key", "cure"),
    [
        ("web-1,store", ("host",), None),
        ("web1,DB", ("host",), "'web-1'"),
        ("web-1,db", (), "--key"),
    ],
)
def test_dependencies_that_name_no_key_get_a_hint(row, key, cure):
    first = replace(Batch.of(blobs(2)), context=pl.DataFrame({"host": ["web-1", "db"]}), key=key)
    hints = dependency_hints(first, Settings(depends=f"key,depends_on\n{row}\n"))
    assert [cure in hint for hint in hints] == [True] * bool(cure)
