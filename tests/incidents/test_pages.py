"""One page for each fault, the same however the stream is cut, which names the likeliest cause."""

import json

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import InputError, StreamDetector
from tests.support.fleets import MONDAY, fleet, noise, seconds, series
from tests.support.schemas import assert_valid
from tests.support.streams import detect
from tests.support.ticking import Ticking


def pages(results, event="opened"):
    return [x for x in results.incidents if (x["severity"], x["event"]) == ("major", event)]


def troubled(seed, hosts=6, steps=2500):
    """Faults of every kind and size at random times, some of which overlap or flap."""
    rng, heat, load = np.random.default_rng(seed), *(50 + noise((2, steps, hosts), seed))
    heard = np.ones((steps, hosts), bool)
    for start in rng.integers(300, steps - 200, 30):
        when, who = slice(start, start + rng.choice([1, 3, 15, 60])), rng.choice(hosts, 2)
        match rng.integers(5):
            case 0:
                load[when, who] = 50.5
            case 1:
                heard[when, who] = False
            case _:
                heat[when, who] += rng.choice([6, 9, 30], 2)
    return fleet(heat=heat, load=load).filter(heard.ravel())


def story(records, every=None, **options):
    roles = Ticking(key="host", **options)
    roles.feed(records, every)
    roles.finish()
    told = roles.majors("event", "kind", "all_keys", "began", "ended", "key", "outcome", "count")
    return sorted(map(str, (one for one in told if one[0] == "closed")))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.one_in(3)
def test_pages_do_not_depend_on_windows_or_ticks(seed):
    records = troubled(seed)
    wanted = story(records, window=10_000, k=1)
    assert len(wanted) >= 10
    assert story(records, window=100, k=1, shards=1) == wanted
    assert story(records, every=97, window=10_000, k=1, shards=2) == wanted


@pytest.mark.parametrize("window", [50, 10_000])
@pytest.mark.parametrize(("every", "count"), [(20, 1), (180, 3)])
def test_a_fault_that_flaps_is_one_page_and_faults_hours_apart_are_several(window, every, count):
    values = 50 + noise(2400)
    for start in range(1500, 1500 + 3 * every, every):
        values[start : start + 4] += 40
    closed = pages(detect(series(60, ms=values), window=window), "closed")
    assert len(closed) == count
    assert seconds(closed[0]["began"]) == 1500 * 60
    assert seconds(closed[-1]["ended"]) == (1503 + 2 * every) * 60


@pytest.mark.parametrize("step", [10, 60, 300])
def test_faults_a_quarter_of_an_hour_apart_never_merge(step):
    heat, late = 50 + noise((1200, 40)), 1000 + 900 // step
    heat[1000 : late + 5, 39] += 20  # The last of its step, and then the first.
    heat[late : late + 5, 0] += 90
    told = pages(detect(fleet(step, heat=heat), key="host"))
    assert [one["all_keys"] for one in told] == [["h39"], ["h0"]]
    assert [round(one["suspects"][0]["value"], -1) for one in told] == [70, 140]


def test_a_weak_key_with_a_wrong_clock_does_not_lead():
    heat = 50 + noise((600, 10))
    heat[500:510, 3] += 40
    heat[502, 7] += 9
    records = fleet(heat=heat).with_columns(pl.col("ts") - 7200 * (pl.col("host") == "h7"))
    (one,) = pages(detect(records, key="host"))
    assert (one["all_keys"], seconds(one["began"])) == (["h3", "h7"], 500 * 60)


def test_a_fleet_in_which_some_host_always_fails_goes_on_paging():
    heat = 50 + noise((600, 30))
    for host in range(30):
        heat[380 + 7 * host :][:3, host] += 30
    assert [one["key_count"] for one in pages(detect(fleet(heat=heat), key="host"))] == [5] * 6


def test_sixty_hosts_that_overload_are_one_page_led_by_the_worst():
    cpu, hosts = 40 + noise((200, 300)), np.arange(2, 300, 5)
    cpu[150:160, hosts] += 20
    cpu[150:160, 277] += 20
    results = detect(fleet(cpu=cpu), key="host")
    (one,) = pages(results)
    assert sorted(one["all_keys"]) == sorted(f"h{host}" for host in hosts)
    assert (one["key_count"], len(one["suspects"]), one["keys"][0]) == (60, 20, "h277")
    assert one["summary"].startswith("cpu is high on h277 and 59 other keys: ")
    assert one["suspects"][0]["value"] == pytest.approx(80, abs=4)
    assert_valid("incidents", results.incidents)


@pytest.mark.parametrize("step", [300, 900, 3600, pytest.param(60, marks=pytest.mark.long)])
def test_two_thousand_healthy_hosts_page_at_most_once_in_four_days(step):
    hosts, rng = 2000, np.random.default_rng(0)
    days = np.arange(4 * 86_400 // step)[:, None] * step / 86_400
    cycle = 1 + 0.4 * np.sin(2 * np.pi * (days + rng.random(hosts)))
    cpu = rng.uniform(10, 40, hosts) * (cycle + 0.05 * noise(cycle.shape))
    records = fleet(step, cpu=cpu, heat=50 + noise(cycle.shape, 1))
    assert len(pages(detect(records, 200_000, key="host", window=100_000, k=1))) <= 1


def slowed(**options):
    """h0 needs h1, which needs h2. h3 stands alone. The further from the cause, the worse."""
    ms = 50 + noise((600, 5))
    ms[400:410, :4] += [90, 60, 30, 40]
    (one,) = pages(detect(fleet(ms=ms), key="host", **options))
    return one["all_keys"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("key,depends_on\nh0,h1\nh1,h2\n", "utf-8"),
        ('note;Depends_On; key\r\nx;"h1";h0\r\n\r\ny;h2;h1\r\nz;;h3', "utf-8-sig"),
        ("key\tdepends_on\nh0\th1\nh1\tproxy\nproxy\th2\n", "utf-16"),
    ],
)
def test_a_key_ranks_below_the_dependencies_that_explain_it(tmp_path, text, encoding):
    (path := tmp_path / "calls.csv").write_bytes(text.encode(encoding))
    assert slowed() == ["h0", "h1", "h3", "h2"]
    assert slowed(depends=path) == ["h2", "h1", "h0", "h3"]


def test_keys_that_depend_on_each_other_keep_their_order():
    assert slowed(depends="key,depends_on\nh0,h1\nh1,h0\n") == ["h0", "h1", "h3", "h2"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"depends": "absent.csv"}, "cannot be read"),
        ({"depends": __file__}, "names the columns key and depends_on"),
        ({"page_on": "stuk"}, "Did you mean 'stuck'"),
        ({"page_at": 0}, "greater than 0"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        StreamDetector(**options)


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, ["h0", "h1", "h2"]),
        ({"page_at": 20}, ["h1"]),
        ({"page_after": "10m"}, ["h1", "h2"]),
        ({"page_on": "stuck,silent"}, ["h2"]),
        ({"page_on": "none"}, []),
    ],
)
@pytest.mark.one_in(2)
def test_the_dials_change_what_pages_and_nothing_else(options, wanted):
    heat = 50 + noise((1000, 4))
    heat[400:402, 0] += 30
    heat[500:530, 1] += 30
    heat[700:760, 2] = 50.5
    results = detect(fleet(heat=heat), key="host", window=40, k=1, shards=1, **options)
    assert [one["key"] for one in pages(results)] == wanted
    last = [x for x in results.incidents if x["outcome"] == "ended" and x["evidence"] >= 1]
    assert [(one["key"], one["count"]) for one in last] == [("h0", 2), ("h1", 30), ("h2", 0)]
    followed = {one["incident"] for one in results.incidents if one["outcome"] == "followed"}
    assert followed == {one["follows"] for one in pages(results)} - {None}


def test_each_address_that_misbehaves_is_a_page_that_names_it():
    rng, n = np.random.default_rng(0), 40_000
    sizes, ips = 100 + 10 * noise(n), [f"10.0.0.{x}" for x in rng.integers(200, size=n)]
    for number, start in enumerate(range(12_000, n, 8000)):
        for at in range(start, start + 60, 3):
            sizes[at], ips[at] = 900, f"192.0.2.{number}"
    times = MONDAY + np.sort(rng.random(n)) * 2 * 86_400
    records = pl.DataFrame({"ts": times, "ip": ips, "method": "GET", "bytes": sizes})
    told = pages(detect(records, id="ip"))
    assert [one["summary"].split(" (")[1] for one in told] == [f"ip 192.0.2.{x})" for x in range(4)]
    assert {json.dumps([x["column"] for x in one["influencers"]]) for one in told} == {'["ip"]'}


def test_the_version_that_failing_hosts_share_is_named():
    ms = 50 + noise((300, 40))
    ms[200:205, ::8] += 30
    version = (
        pl.when(pl.int_range(pl.len()) % 8 == 0).then(pl.lit("2.1b")).otherwise(pl.lit("2.0a"))
    )
    (one,) = pages(detect(fleet(ms=ms).with_columns(version=version), key="host", id="version"))
    assert one["summary"].endswith("(version 2.1b)")
    assert one["influencers"][0]["usual"] == pytest.approx(1 / 8, abs=0.05)


def test_the_time_of_a_blip_on_many_hosts_is_no_influencer():
    ms = 50 + noise((300, 40))
    ms[200, ::2] += 30
    (one,) = pages(detect(fleet(ms=ms), key="host", id="ts"))
    assert (one["key_count"], one["influencers"]) == (20, [])


@pytest.mark.parametrize(("step", "first"), [(1, 600), (60, 150)])
def test_a_series_pages_only_after_five_minutes_and_its_start_swallows_no_fault(step, first):
    values = 50 + noise(1000)
    values[150:155] += 30
    values[600:605] += 300
    results = detect(series(step, v=values), window=100)
    assert 150 in [alert["offset"] for alert in results.alerts]
    assert pages(results)[0]["first"]["offset"] == first


@pytest.mark.parametrize("step", [1, 2])
def test_a_fault_that_outlasts_a_series_first_minutes_pages(step):
    values = 50 + noise(1000)
    values[150 // step :] += 500
    (page,) = pages(detect(series(step, v=values), window=100, adopt="never"))
    assert page["kind"] == "records"


@pytest.mark.parametrize(("step", "after"), [(10, "1m"), (60, "10m"), (300, "20m")])
def test_page_after_counts_from_the_first_alert_to_the_last(step, after):
    values, enough = 50 + noise(1500), 60 * int(after[:-1]) // step + 1
    values[500 : 500 + enough - 1] += 300
    values[1000 : 1000 + enough] += 300
    results = detect(series(step, v=values), window=100, page_after=after)
    assert [one["first"]["offset"] for one in pages(results)] == [1000]


@pytest.mark.parametrize("alike", [200, 1000])
def test_a_key_whose_records_share_their_times_still_leaves_its_first_minutes(alike):
    heat = 50 + noise((1000, 3))
    heat[850:860, 1] += 300
    days = MONDAY + 86_400 * (np.arange(3000) // (3 * alike))
    results = detect(fleet(heat=heat).with_columns(ts=days), key="host", time="ts", window=300)
    assert [one["key"] for one in pages(results) if one["kind"] == "records"] == ["h1"]
