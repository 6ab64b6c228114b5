import json
import shutil

import pytest

from tests.support.command import ballgrow, results
from tests.support.fleets import fleet, noise


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    heat = 50 + noise((600, 5))
    heat[300:310, 1] += 40
    heat[325:329, 3] -= 40
    fleet(heat=heat).write_csv(path := tmp_path_factory.mktemp("run") / "in.csv")
    ballgrow("run", path, "--key", "host", "--window", 250, "--out", path.parent / "out")
    return path.parent / "out"


def test_it_lists_and_filters(folder):
    head, *rows = ballgrow("incidents", folder, "--major").stdout.splitlines()
    assert head.split() == ["INCIDENT", "SEVERITY", "STATE", "BEGAN", "ALERTS", "SUMMARY"]
    assert [row.split()[1:10] for row in rows] == [
        ["major", "ended", "2026-01-05T05:00:00Z", "10", "heat", "is", "high", "on", "h1:"],
        ["major", "ended", "2026-01-05T05:25:00Z", "4", "heat", "is", "low", "on", "h3:"],
    ]
    assert ballgrow("incidents", folder, "--major", "--key", "*3").stdout.count("\n") == 2
    assert ballgrow("incidents", folder, "--open").stdout == "No incidents.\n"


def test_it_shows_one_with_just_its_own_alerts(folder):
    shown = json.loads(ballgrow("incidents", folder, "http://page/#incident-6-1", "--json").stdout)
    assert shown["alerts"] == [
        alert for alert in results(folder, "alerts") if alert["why"][0]["value"] < 20
    ]
    text = ballgrow("incidents", "6-0", folder, "--limit", 3).stdout
    assert "Its first 3 alerts" in text
    assert text.count("(expected ") == 3


def test_it_reads_what_the_first_release_wrote_and_what_is_being_written(folder, tmp_path):
    shutil.copy(folder / "alerts.jsonl", tmp_path)
    events = results(folder, "incidents")
    for event in events:
        for field in ("summary", "follows", "outcome", "kind", "key", "keys"):
            del event[field]
        for field in ("suspects", "all_keys", "key_count", "began", "ended", "accepted"):
            del event[field]
        for feature in event["features"]:
            del feature["value"], feature["expected"]
    lines = "".join(json.dumps(event) + "\r\n" for event in events)
    (tmp_path / "incidents.jsonl").write_text(lines + '{"version":1,"id', "utf-8-sig")
    assert ballgrow("incidents", tmp_path, "6-1").stdout.startswith("incident-6-1: heat is low\n")


def test_mistakes_are_named(folder, tmp_path):
    def error(*line):
        return ballgrow(*line, status=2).stderr

    assert "There is no incident '9-9'" in error("incidents", folder, "9-9")
    assert "neither a folder nor an incident" in error("incidents", tmp_path / "absent")
    assert "Give a run's folder" in error("incidents", tmp_path)
    (tmp_path / "incidents.jsonl").write_text("a,b\n")
    assert "Line 1 of" in error("incidents", tmp_path)
    assert "and --for" in error("mute", "--key", "h1")
    assert "--for is 'soon'" in error("mute", "--key", "h1", "--for", "soon")
    assert "Give just one of" in error("accept", "6-0", "--list")
