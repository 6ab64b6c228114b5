"""A real Prometheus and Alertmanager, with the shipped rules, watching real pipelines."""

import json
import math
import os
import shlex
import signal
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml
from playwright.sync_api import expect

from deploy.local_broker import free_port
from tests.support.command import ballgrow
from tests.support.fleets import MONDAY
from tests.support.needs import program, wait_for
from tests.support.stack import Stack
from tests.support.streams import blobs
from tests.support.tutorial import Tutorial
from tests.support.web import get, get_json

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture
def tutorial(tmp_path):
    (folder := tmp_path / "checkout").mkdir()
    with Tutorial(folder) as tutorial:
        yield tutorial


def test_the_tutorials_configuration_is_the_shipped_one_but_for_addresses_and_intervals():
    shipped = (DEPLOY / "prometheus/prometheus.yml").read_text()
    wanted = yaml.safe_load(shipped.replace("10s", "1s").replace("alertmanager:", "127.0.0.1:1"))
    (job,) = wanted["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": ["127.0.0.1:8080"]}]
    assert yaml.safe_load((DEPLOY / "prometheus/local.yml").read_text()) == wanted


FEATURE, KEY = "<b>heat</b> {{ .x }}", '<img src=x> "a\\b" $1'


def messages(values, start):
    """Eight hosts take turns, two seconds apart. The first has markup for its name."""
    hosts = [KEY, *(f"h{n}" for n in range(1, 8))]
    return [
        json.dumps(
            {"ts": MONDAY + 2 * at, "host": hosts[at % 8], FEATURE: a, "load": b, "c": c}
        ).encode()
        for at, (a, b, c) in enumerate(values.tolist(), start)
    ]


def calm(n, seed):
    return blobs(n, [[50, 20, 0]], seed)


@pytest.mark.timeout(480)
def test_the_tutorial_and_beside_it_two_floods_with_markup(tutorial, page, tmp_path):
    """One test, as each would wait a minute for its notifications to resolve."""
    tutorial.follow(until="ballgrow serve")
    with Stack(tutorial.broker, tmp_path) as stack:
        two_floods_are_two_notifications_and_every_panel_has_data(stack, tutorial, page)
    tutorial.follow(until="kill")
    firing, resolved = tutorial.notifications("ballgrow")
    assert [call["path"] for call in (firing, resolved)] == ["/page"] * 2
    assert (firing["status"], resolved["status"]) == ("firing", "resolved")
    assert firing["commonLabels"] == resolved["commonLabels"]
    assert firing["commonLabels"]["key"] == "web-5"
    tutorial.follow()
    for port in tutorial.ports.values():
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", port)), "the last step left a server running"


def two_floods_are_two_notifications_and_every_panel_has_data(stack, tutorial, page):
    """A second pipeline, as the job `floods` of the tutorial's Prometheus."""
    stack.create_source()
    stack.configure(tick="1s", window_timeout="1h", silence="1h", series="no", key="host")
    stack.send([*messages(calm(2000, 0), 0), b"not JSON"])
    port = free_port()
    serve = stack.start("serve", "--window", 1000, "--k", 3, "--workers", 1, "--listen", port)
    with (tutorial.folder / "deploy/prometheus/local.yml").open("a") as config:
        print(
            f"  - {{job_name: floods, static_configs: [targets: ['127.0.0.1:{port}']]}}",
            file=config,
        )
    tutorial.follow(until="--hot web-5")
    prometheus = tutorial.ports["prometheus"]

    def notified(status):
        calls = [
            x
            for x in tutorial.notifications("floods")
            if (x["path"], x["status"]) == ("/page", status)
        ]
        return len(calls) >= 2 and sorted(calls, key=lambda call: call["commonLabels"]["feature"])

    def query(expression):
        for variable, value in {
            "$job": "floods",
            "$__rate_interval": "1m",
            "$__range": "1h",
        }.items():
            expression = expression.replace(variable, value)
        answer = get_json(prometheus, "/api/v1/query?" + urlencode({"query": expression}))
        values = [float(series["value"][1]) for series in answer.get("data", {}).get("result", [])]
        return [value for value in values if math.isfinite(value)]

    windows = 'ballgrow_windows_total{job="$job"}'
    wait_for(lambda: query(windows) == [2], "two windows to be scraped", pause=0.5)
    assert get(port, "/readyz")[0] == 200
    assert not tutorial.notifications("floods")
    floods = calm(800, 1)
    floods[80:200:8, 0], floods[483:563:8, 1] = 90, -40
    stack.send(messages(floods, 2000))
    tutorial.follow(until="resolved:")
    firing = wait_for(lambda: notified("firing"), "two notifications in mid-window")
    wanted = [(FEATURE, KEY, "high", "90", 50, 15), ("load", "h3", "low", "-40", 20, 10)]
    for call, (feature, key, way, value, expected, count) in zip(firing, wanted, strict=True):
        (alert,) = call["alerts"]
        labels, notes = alert["labels"], alert["annotations"]
        assert (labels["feature"], labels["key"], labels["value"]) == (feature, key, value)
        assert float(labels["expected"]) == pytest.approx(expected, abs=2)
        summary = f"{feature} is {way} on {key}: {value}, expected {labels['expected']}"
        assert notes["summary"] == summary
        assert 0 < int(notes["count"]) <= count  # A tick may fall within the flood.
        assert notes["link"] == f"http://127.0.0.1:{port}/#{labels['incident']}"
        assert all(part in notes["description"] for part in (key, feature, value, notes["link"]))
        page.goto(notes["link"])
        expect(page.locator("#incident h2")).to_have_text(summary)
        expect(page.locator("#incident circle.alert")).to_have_count(count)
        assert page.locator("img, b").count() == 0
    shown = shlex.split(page.locator("code").first.text_content())
    assert shown[:3] == ["ballgrow", "incidents", labels["incident"]]
    assert summary in ballgrow(*shown[1:]).stdout
    stack.send(messages(calm(200, 2), 2800))

    exact = {
        'ballgrow_records_total{job="$job"}': 3000,
        'ballgrow_rejected_records_total{job="$job", reason="undecodable"}': 1,
        'ballgrow_incident_alerts{job="$job"}': 25,
        windows: 3,
        'ballgrow_budget_exceeded_total{job="$job"}': 1,
        'sum(ballgrow_role_active{job="$job"})': 3,
    }
    wait_for(lambda: {name: sum(query(name)) for name in exact} == exact, "the counts", pause=0.5)
    dashboards = [json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*.json")]
    queries = [
        t["expr"] for board in dashboards for panel in board["panels"] for t in panel["targets"]
    ]
    queries += [note["expr"] for board in dashboards for note in board["annotations"]["list"]]
    assert len(queries) > 25
    # Otherwise the tutorial's pipeline could answer for this one.
    assert all("$job" in expression for expression in queries if "ballgrow_" in expression)
    assert [expression for expression in queries if not query(expression)] == []
    promtool = [program("promtool", "prometheus"), "check", "metrics"]
    subprocess.run(promtool, input=get(port, "/metrics")[1], text=True, check=True)

    def view():
        return get_json(port, "/api/v1/view")

    live = wait_for(lambda: len((found := view())["history"]) == 3 and found, "the third model")
    assert (live["state"], live["incidents"][0]["count"]) == ("live", 15)
    assert live["map"]["points"]

    stack.send(messages(calm(2000, 3), 3000))
    resolved = wait_for(lambda: notified("resolved"), "both to resolve", 180)
    assert [call["commonLabels"] for call in resolved] == [call["commonLabels"] for call in firing]
    assert len(tutorial.notifications("floods")) == 4
    assert "ballgrow_incident_alerts{" not in get(port, "/metrics")[1]
    page.reload()
    expect(page.locator("#incident .tag")).to_have_text("major, ended")
    assert page.locator("#incident circle.alert").count() == 10

    worker = stack.events(serve, "started a role")[-1]["child_pid"]
    os.kill(worker, signal.SIGSTOP)
    try:
        wait_for(
            lambda: view()["detail"] == "Waiting for a worker to be started.", "a stall", pause=0.5
        )
    finally:
        os.kill(worker, signal.SIGCONT)
