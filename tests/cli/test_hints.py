import pytest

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


def test_a_new_pipeline_logs_a_budget_that_rounds_to_0(stack):
    stack.create_source()
    dispatcher = stack.start("dispatcher", "--window", 10)
    wait_for(lambda: stack.events(dispatcher, "working"), "the dispatcher")
    assert stack.events(dispatcher, "a window's outlier budget rounds to 0")
