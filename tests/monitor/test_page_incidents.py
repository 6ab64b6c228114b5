"""The page as an on-call engineer uses it, on a phone and on a desk."""

import json
import re

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from stream_ballgrow.monitor.board import Board
from stream_ballgrow.monitor.server import listening
from stream_ballgrow.monitor.view import Heading, Scene, build_view, page_routes, render_page
from stream_ballgrow.results.publish import publish
from tests.support.command import ballgrow, totals
from tests.support.fleets import MONDAY, fleet, noise
from tests.support.streams import blobs
from tests.support.ticking import Ticking

LONG = "a-very-long-name-" * 6
OVERLOADED = range(100, 300, 5)
CONTRAST = """(element) => {
  const paint = document.createElement("canvas").getContext("2d");
  const light = (...colors) => {
    colors.forEach((color) => { paint.fillStyle = color; paint.fillRect(0, 0, 1, 1); });
    const pixel = [...paint.getImageData(0, 0, 1, 1).data];
    const [r, g, b] = pixel.map((x) => ((x / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const [own, body] = [element, document.body].map((one) => getComputedStyle(one));
  const ratio = light(own.color) / light(body.backgroundColor, own.backgroundColor);
  return Math.max(ratio, 1 / ratio);
}"""


@pytest.fixture(params=[(390, "dark"), (1440, "light")], ids=str)
def page(page, request):
    page.set_viewport_size({"width": request.param[0], "height": 800})
    page.emulate_media(color_scheme=request.param[1])
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") == request.param[0]
    assert page.errors == []


def run(folder, records, *options):
    records.write_parquet(folder / "in.parquet")
    ballgrow("run", folder / "in.parquet", *options, "--k", 1, "--out", folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    """300 hosts, every five minutes. Hours are counted from Monday's start."""
    cpu, heard = 48 + noise((1000, 300)), np.ones((1000, 300), bool)
    cpu[12 * 26 : 12 * 27, OVERLOADED] += 15
    cpu[12 * 26 : 12 * 27, 295] += 15
    cpu[12 * 30 : 12 * 31, 1] += 20
    cpu[12 * 30 + 3 : 12 * 31, 10] += 40
    cpu[12 * 34 :, 2] += 24
    cpu[12 * 44 + 4 : 12 * 54, 3] = 48.5
    heard[12 * 56 + 1 : 12 * 72 + 9, 4] = False
    cpu[900, 5] += 60
    records = fleet(300, cpu=cpu).filter(heard.ravel())
    records = records.with_columns(pl.col("host").replace("h5", LONG))
    return run(tmp_path_factory.mktemp("hosts"), records, "--key", "host", "--window", 20_000)


def open_incident(page, folder, key):
    page.goto((folder / "report.html").as_uri())
    page.locator("#filter").fill(key)
    page.locator("#incidents .line", has_text="major").click()
    return page.locator("#incident")


@pytest.mark.one_in(2)
def test_every_overloaded_host_is_found_and_the_worst_leads(page, hosts):
    page.goto((hosts / "report.html").as_uri())
    for host in OVERLOADED:
        page.locator("#filter").fill(f"h{host}")
        expect(page.locator("#incidents")).to_contain_text("on h295 and 39 other keys")
    shown = open_incident(page, hosts, "h290")
    expect(shown.locator(".title")).to_contain_text("40 keys")
    expect(shown.locator(".main h3")).to_contain_text("cpu on h295")
    expect(shown.locator(".main circle.alert")).to_have_count(12)
    dots = [
        shown.locator(f".main circle.{kind}").last.bounding_box() for kind in ("alert", "value")
    ]
    assert dots[0]["x"] < dots[1]["x"]
    expect(shown.locator(".suspects li").first).to_contain_text("h295")
    expect(shown.locator(".suspects .plot")).to_have_count(20)


def test_the_command_finds_a_host_that_is_no_listed_suspect(hosts):
    (whole,) = map(
        json.loads, ballgrow("incidents", hosts, "--key", "h295", "--json").stdout.splitlines()
    )
    last = ballgrow("incidents", hosts, "--major", "--key", whole["all_keys"][-1]).stdout
    assert whole["all_keys"][-1] not in whole["keys"]
    assert whole["summary"] in last
    assert ballgrow("incidents", hosts, "--major", "--key", "h1").stdout.count("\n") == 2


@pytest.mark.one_in(2)
def test_each_fault_has_its_own_times_and_values(page, hosts):
    for key, summary, when in [
        ("h1", r"cpu is high on h1: [67]\d", "6 Jan, 06:00:00, for 55 min"),
        ("h10", r"cpu is high on h10: [89]\d", "6 Jan, 06:15:00, for 40 min"),
        (
            "h2",
            r"cpu is high on h2: still 7\d.*, was 4[78]",
            "became normal 6 Jan, 10:00:00, for at least 6 h",
        ),
        ("h3", "cpu is stuck at 48.5 on h3", "6 Jan, 20:20:00, for 10 h"),
        ("h4", "No records from h4", "7 Jan, 08:00:00, for 17 h"),
    ]:
        shown = open_incident(page, hosts, key)
        expect(shown.locator("h2")).to_have_text(re.compile(summary))
        expect(shown.locator(".title p")).to_contain_text(when)
    expect(shown.locator(".main .plot")).to_contain_text("no records")
    expect(shown).to_contain_text("8 Jan, 00:45:00")
    silence, back = shown.locator("rect.during").bounding_box(), shown.locator("circle").last
    assert back.bounding_box()["x"] > silence["x"] + silence["width"]


@pytest.mark.one_in(2)
def test_a_long_name_leaves_room_for_the_value_and_tags_can_be_read(page, hosts):
    page.goto((hosts / "report.html").as_uri())
    assert min(tag.evaluate(CONTRAST) for tag in page.locator(".line .tag, #state").all()) >= 4.5
    page.locator("#filter").fill("very-long")
    _, feature, value = (x.bounding_box() for x in page.locator("#alerts .what span").all()[:3])
    assert feature["width"] > 10
    assert value["x"] + value["width"] < page.viewport_size["width"]
    assert page.locator("#alerts .tag").first.evaluate(CONTRAST) >= 4.5


@pytest.fixture(scope="module")
def requests(tmp_path_factory):
    """A request each 20 s. 114 addresses misbehave in turn, and then nine tenths of them stop."""
    rng, n = np.random.default_rng(0), 50_000
    sizes, ips = 100 + 10 * noise(n).clip(-3, 3), [f"10.0.0.{x}" for x in rng.integers(200, size=n)]
    for number in range(114):
        at = slice(10_500 + 300 * number, 10_504 + 300 * number)
        sizes[at], ips[at] = 900 * 1.05**number, [f"192.0.2.{number}"] * 4
    times = MONDAY + np.cumsum(rng.exponential(np.where(np.arange(n) < n - 80, 20, 200)))
    records = pl.DataFrame({"ts": times, "ip": ips, "bytes": sizes, "ms": noise(n, 1).clip(-3, 3)})
    return run(tmp_path_factory.mktemp("requests"), records, "--id", "ip", "--adopt", "never")


@pytest.mark.one_in(2)
def test_counts_are_true_and_the_oldest_can_be_found(page, requests):
    page.goto((requests / "report.html").as_uri())
    expect(page.locator("#verdict")).to_have_text("115 major incidents")
    expect(page.locator("#kept")).to_have_text(f"100 of {totals(requests)['alerts']} shown")
    expect(page.locator("#incidents")).to_contain_text("The rate of records has fallen")
    expect(page.locator("#incidents")).not_to_contain_text("No records")
    page.locator("#to").fill("2026-01-07T12:00")
    expect(page.locator("#verdict")).to_have_text(re.compile("of which [12] shown"))
    expect(page.locator("#kept")).to_have_text(re.compile(r"^\d of "))
    page.locator("#incidents .line").last.click()
    expect(page.locator("#incident h2")).to_contain_text("(ip 192.0.2.0)")


@pytest.fixture(scope="module")
def accepted():
    """The live view of a pipeline whose one incident was accepted."""
    roles, board = Ticking(window=1000), Board()
    roles.feed(blobs(1000))
    roles.feed(np.tile([90.0, 0, 0], (10, 1)), every=10)
    roles.tick(roles.acceptance(reason="the new backup job"))
    roles.feed(np.tile([90.0, 0, 0], (7, 1)), every=7)
    for kind in "models", "incidents":
        board.add(publish(kind, roles.results[kind]))
    scene = Scene.of(roles.coordinator.state)
    return build_view(Heading("p", "live", "", {}), board, scene, "--name p")


@pytest.mark.one_in(2)
def test_a_link_waits_until_a_restarted_pipeline_has_read_its_results(page, accepted):
    views = [build_view(Heading("p", "warming", "", {}), Board(), None)]
    with listening("127.0.0.1:0", page_routes(lambda: views[-1])) as url:
        page.goto(f"{url}/#incident-1-0")
        expect(page.locator("#incident")).to_contain_text("Reading the results.")
        views.append(accepted)
        expect(page.locator("#incident .tag")).to_have_text("major, accepted")
        page.goto("about:blank")  # Or it would go on asking a server that has gone.


@pytest.mark.one_in(2)
def test_an_accepted_incident_says_why_and_how_to_undo_it(page, accepted, tmp_path):
    (tmp_path / "page.html").write_bytes(render_page(accepted))
    page.goto((tmp_path / "page.html").as_uri())
    expect(page.locator("#feedback")).to_contain_text("7 alerts held back. the new backup job")
    page.locator("#feedback a").click()
    expect(page.locator("#incident .tag")).to_have_text("major, accepted")
    expect(page.locator("#incident")).to_contain_text("the new backup job. It has held back 7")
    expect(page.locator("code").nth(1)).to_have_text("ballgrow accept --undo incident-1-0 --name p")
