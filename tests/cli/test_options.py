import os

import pytest

from tests.support.command import ballgrow, write_csv
from tests.support.streams import blobs


def test_a_misspelt_variable_gets_a_warning_with_the_right_name(tmp_path):
    wrong = {"BALLGROW_ALERTRATE": "0.1", "BALLGROW_SASL_PASWORD": "hunter22", "BALLGROW_ZZZ": "1"}
    right = {"BALLGROW_SHARDS": "2", "BALLGROW_OVERWRITE": "true", "BALLGROW_SASL_PASSWORD": "x"}
    file = write_csv(tmp_path / "in.csv", blobs(50))
    said = ballgrow("inspect", file, env=os.environ | wrong | right).stderr
    assert [line for line in said.splitlines() if line.startswith("Warning")] == [
        "Warning: BALLGROW_ALERTRATE is no option, and is ignored. "
        "Did you mean BALLGROW_ALERT_RATE?",
        "Warning: BALLGROW_SASL_PASWORD is no option, and is ignored. "
        "Did you mean BALLGROW_SASL_PASSWORD?",
        "Warning: BALLGROW_ZZZ is no option, and is ignored.",
    ]


@pytest.mark.long
def test_a_role_logs_it(stack):
    stack.configure(windw=5, source=f"{stack.name}.alerts")
    dispatcher = stack.start("dispatcher")
    assert dispatcher.wait() == 2
    (event,) = stack.events(dispatcher, "an unknown variable")
    assert event["advice"].endswith("Did you mean BALLGROW_WINDOW?")
