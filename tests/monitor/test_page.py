import csv
import io
import re
import subprocess

import polars as pl
import pytest
from playwright.sync_api import expect

from deploy.local_broker import free_port
from tests.support.command import ballgrow, command
from tests.support.fleets import fleet, noise
from tests.support.needs import wait_for
from tests.support.streams import blobs
from tests.support.web import get

NAME = '</script><img src=x onerror="document.title=1">[red]\x1b[2J=1+1'
VALUE = "=cmd|'<b>bold</b>' $view"


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def open_the_alert(page):
    page.locator("#alerts summary").first.click()
    opened = page.locator("#alerts details[open]")
    assert opened.locator("td").first.text_content() == NAME
    assert opened.locator("td").nth(1).text_content() == "900"
    assert VALUE in opened.text_content()
    assert page.locator("img, b").count() == 0


@pytest.mark.long
def test_the_page_follows_a_run_and_its_report_stands_alone(page, tmp_path):
    port, rows = free_port(), [[*row, VALUE] for row in blobs(4000).tolist()]
    rows[2100][0] = 900
    line = command(
        "run", "-", "--window", 1500, "--window-timeout", "1h", "--listen", port, "--out", tmp_path
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(line, text=True, **pipes) as run:

        def feed(rows):
            run.stdin.write(as_csv(rows))
            run.stdin.flush()

        wait_for(lambda: get(port, "/metrics")[0] == 200, "the run")
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#detail")).to_contain_text("Waiting for the first records")
        assert get(port, "/readyz")[0] == 503
        feed([[NAME, "b", "c", "note"], *rows[:1300]])
        wait_for(lambda: get(port, "/readyz")[0] == 200, "the run to be ready")
        expect(page.locator("#state")).to_have_text("Warming up")
        expect(page.locator("#detail")).to_contain_text("1,300 of 1,500")
        feed(rows[1300:3000])
        expect(page.locator("#state")).to_have_text("Live")
        open_the_alert(page)
        feed(rows[3000:])
        expect(page.locator("#figures dd").first).to_have_text("4,000")
        assert page.locator("#alerts details[open]").count() == 1
        shown = get(port, "/metrics")[1]
        assert "ballgrow_alerts_total 1.0" in shown
        assert "ballgrow_alert_latency_seconds_count 1.0" in shown
        stages = re.findall(r'ballgrow_stage_seconds_count\{stage="(\w+)"\} [1-9]', shown)
        assert stages == ["parse", "shard", "fit", "commit"]
        assert page.errors == []
        printed = run.communicate()[0]
    expect(page.locator("#state")).to_have_text("Stalled")
    assert "\x1b" not in printed
    assert "[red]\\x1b[2J=1+1 900" in printed

    page.goto("about:blank")
    page.errors.clear()
    page.requested.clear()
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#state")).to_have_text("Finished")
    open_the_alert(page)
    assert page.evaluate("Chart.getChart('map').data.datasets.at(-1).data.length") > 50
    assert (page.errors, page.requested) == ([], [page.url])


KEY = "<img src=x onerror=alert(1)>" + "w" * 120


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Host 1 runs hot, and later host 2 loses its load."""
    heat, load = 50 + noise((600, 5)), 20 + noise((600, 5), 1)
    heat[300:310, 1] += 40
    load[500:506, 2] -= 30
    records = fleet(**{NAME: heat, "load": load}).with_columns(
        pl.col("host").replace("h1", KEY), note=pl.lit(VALUE)
    )
    records.write_parquet(path := tmp_path_factory.mktemp("fleet") / "in.parquet")
    ballgrow("run", path, "--key", "host", "--window", 250, "--out", out := path.parent / "out")
    return (out / "report.html").as_uri()


def assert_fits(page):
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    assert page.locator("img, b").count() == 0
    assert page.errors == []


@pytest.mark.parametrize(("width", "scheme"), [(390, "dark"), (1440, "light")])
@pytest.mark.one_in(2)
def test_the_page_opens_on_what_is_wrong_and_leads_to_its_plot(page, report, width, scheme):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=scheme)
    page.goto(report)
    expect(page.locator("#verdict")).to_have_text("2 major incidents")
    expect(page.locator(".card").first).to_be_in_viewport()
    expect(page.locator(".card").first).to_contain_text("load is low on h2")
    expect(page.locator(".card").last).to_contain_text("5 Jan, 05:00:00, for 9 min")
    expect(page.locator("#timeline .mark", has_text="06:00")).to_be_visible()
    assert page.locator("#timeline .span.bad").count() == 2
    back = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert (int(back[4:].split(",")[0]) < 128) == (scheme == "dark")
    page.locator("#alerts summary").first.click()
    assert_fits(page)

    page.locator("#filter").fill("<IMG*(1)")
    expect(page.locator("#verdict")).to_have_text("2 major incidents, of which 1 shown")
    assert all(KEY in text for text in page.locator("#alerts summary").all_text_contents()[1:])
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#incident h3").first).to_contain_text(KEY)
    assert page.url == f"{report}#incident-6-0"
    assert VALUE in page.locator("#incident").text_content()
    band = page.locator("#incident path.range").bounding_box()
    alerts, others = (
        [dot.bounding_box() for dot in page.locator(f"#incident circle.{kind}").all()]
        for kind in ("alert", "value")
    )
    assert len(alerts) == 10
    assert all(dot["y"] + dot["height"] < band["y"] for dot in alerts)
    assert sum(dot["x"] < alerts[0]["x"] and dot["y"] > band["y"] - 4 for dot in others) >= 40
    assert_fits(page)
    page.keyboard.press("Escape")
    expect(page.locator(".card")).to_be_focused()

    page.goto(f"{report}#incident-99-0")
    expect(page.locator("#incident")).to_contain_text("incident-99-0 is not among")
