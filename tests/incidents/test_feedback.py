import numpy as np
import polars as pl
import pytest

from tests.support.fleets import fleet, noise
from tests.support.streams import THREE, blobs
from tests.support.ticking import Ticking, mute


def shifted(n, seed, *shift):
    return blobs(n, THREE[:1] + np.array(shift), seed)


def after_a_flood(*shift):
    roles = Ticking()
    roles.feed(blobs(10_000))
    assert len(roles.feed(shifted(200, 1, *shift), every=200)) == 200
    return roles


@pytest.mark.parametrize("shift", [(-12, 0, 0), (-60, 0, 0), (-900, -15, 0), (-40, -40, 60)])
def test_after_accept_like_records_pass_and_unlike_ones_alert(shift):
    roles = after_a_flood(*shift)
    roles.tick(roles.acceptance())
    assert roles.majors("outcome", "accepted") == [(None, False), ("normal", True)]
    assert roles.feed(shifted(500, 2, *shift)) == []
    x, y, z = shift
    for unlike in [(3 * x, y, z), (-9 * x, y, z), (x, y - 70, z), (0, 0, 80)]:
        assert len(roles.feed(shifted(20, 3, *unlike))) == 20
    roles.tick(undo=True)
    assert len(roles.feed(shifted(20, 4, *shift))) == 20


def test_a_muted_feature_is_counted_and_hides_no_other():
    roles = after_a_flood(-60, 0, 0)
    roles.tick(mute(feature="X0"))
    assert roles.majors("outcome") == [(None,), ("muted",)]
    assert roles.feed(shifted(30, 2, -60, 0, 0)) == []
    assert len(roles.feed(shifted(5, 3, -600, 0, 80))) == 5
    assert roles.results["alerts"][-1]["why"][0]["feature"] == "x2"
    roles.tick(undo=True)
    assert roles.ledger.muted == 30
    assert len(roles.feed(shifted(30, 4, -60, 0, 0), every=30)) == 30
    assert roles.majors("event", "count")[2:] == [("opened", 5)]
    assert [one.alerts.count for one in roles.ledger.incidents] == [35]


def test_feedback_changes_nothing_that_is_learned():
    heat, results, counts = 50 + noise((1500, 4)), [], []
    heat[600:640, 1] += 30
    heat[1300, 1] += 30
    for items in ([], [mute(key="h1")]):
        roles, records = Ticking(key="host", window=500), fleet(heat=heat)
        roles.feed(records[:2000])
        roles.tick(*items)
        alerted = roles.feed(records[2000:4000])
        counts.append(sum(at % 4 == 1 for at in alerted))
        roles.tick(undo=True)
        assert 1201 in roles.feed(records[4000:])
        results.append((roles.results["models"], roles.results["alerts"][-1]))
    assert results[0] == results[1]
    assert (counts[1], roles.ledger.muted) == (0, counts[0])
    assert counts[0] > 10


def test_an_acceptance_holds_for_its_keys_at_any_time_of_day():
    hours = np.arange(2400)[:, None] / 12
    load = 600 - 400 * np.cos(2 * np.pi * hours / 24) + 10 * noise((2400, 4))
    load[1730:1734, 1] += 300
    load[2160:2164, 1:3] += 300
    roles, records = Ticking(key="host", window=1000), fleet(300, load=load)
    roles.feed(records[: 4 * 1740], every=4 * 1740)
    roles.tick(roles.acceptance())
    later = [at + 4 * 1740 for at in roles.feed(records[4 * 1740 :])]
    assert [divmod(at, 4) for at in later if 2160 <= at // 4 < 2180] == [
        (2160 + i, 2) for i in range(4)
    ]


def test_a_further_rise_on_top_of_an_accepted_one_alerts():
    steps = np.arange(3000)[:, None]
    latency = 100 + 10 * np.sin(steps / 9) + 2 * noise((3000, 4))
    latency[2500:, 1] += 400
    latency[2530:, 1] += 400
    roles, records = Ticking(key="host", window=2000), fleet(1, latency=latency)
    roles.feed(records[:10_000])
    roles.feed(records[10_000:10_020], every=20)
    roles.tick(roles.acceptance())
    alerted = [2505 + at // 4 for at in roles.feed(records[10_020:10_160]) if at % 4 == 1]
    assert alerted[:1] == [2530]


def test_an_accepted_category_passes_and_another_new_one_alerts():
    def records(n, country):
        return pl.DataFrame({"x": noise(n, n).clip(-3, 3), "country": [country] * n})

    roles = Ticking(categories="country")
    roles.feed(pl.concat([records(10_000, "de"), records(10_000, "de")]))
    assert len(roles.feed(records(10, "fr"), every=10)) == 10
    assert roles.majors("summary") == [("country has a rare value: fr",)]
    roles.tick(roles.acceptance())
    assert (roles.feed(records(9, "fr")), len(roles.feed(records(8, "it")))) == ([], 8)


@pytest.mark.parametrize("muted", [True, False])
def test_a_lapse_comes_back_after_a_mute_and_not_after_accept(muted):
    heat = 50 + noise((1000, 4))
    heat[300:, 2] = 50.5
    roles, records = Ticking(key="host", window=400), fleet(heat=heat)
    roles.feed(records[:1600])
    roles.tick(mute(key="h[23]") if muted else roles.acceptance())
    roles.feed(records[1600:3200])
    assert roles.majors("outcome") == [(None,), ("muted" if muted else "normal",)]
    roles.tick(undo=muted)
    roles.feed(records[3200:])
    assert roles.majors("kind", "event")[2:] == [("stuck", "opened")] * muted


def test_accepting_a_flood_that_goes_on_opens_nothing():
    roles = after_a_flood(-60, 0, 0)
    acceptance = roles.acceptance()
    roles.feed(shifted(30, 2, -60, 0, 0))
    roles.tick(acceptance)
    roles.feed(shifted(30, 3, -60, 0, 0), every=10)
    assert roles.majors("outcome") == [(None,), ("normal",)]


def test_accept_works_where_very_many_features_move_together():
    roles = Ticking(window=2000)
    roles.feed(noise((4000, 150)))
    assert len(roles.feed(noise((50, 150), 1) + 20, every=50)) == 50
    roles.tick(roles.acceptance())
    assert [len(roles.feed(noise((50, 150), 2) + shift)) for shift in (20, -20)] == [0, 50]


def test_a_key_that_falls_silent_with_many_muted_ones_is_told():
    records = fleet(heat=50 + noise((200, 200)))
    gone = (pl.col("host").str.starts_with("h1") | (pl.col("host") == "h9")).alias("gone")
    roles = Ticking(key="host", window=2000, shards=1)
    roles.feed(records[:20_000])
    roles.tick(mute(key="h1*"))
    roles.feed(records[20_000:].filter(~gone))
    assert [keys for kind, keys in roles.majors("kind", "keys") if kind == "silent"] == [["h9"]]


def test_an_accepted_lapse_does_not_excuse_the_next():
    heat = 50 + noise((2500, 2))
    heat[1100:1200, 0], heat[1600:, 0] = 50.5, 49
    roles, records = Ticking(key="host", window=2000), fleet(heat=heat)
    roles.feed(records[:2300], every=100)
    roles.tick(roles.acceptance())
    roles.feed(records[2300:], every=100)
    told = [text for kind, text in roles.majors("kind", "summary") if kind == "stuck"]
    assert told[1:] == ["heat is stuck at 50.5 on h0", "heat is stuck at 49 on h0"]


def test_a_lapse_that_outlasts_its_mute_opens_as_the_mute_ends():
    heat = 50 + noise((1100, 4))
    heat[300:, 2] = 50.5
    roles, records = Ticking(key="host", window=1000), fleet(heat=heat)
    roles.feed(records[:1000])
    roles.tick(mute(key="h2"))
    roles.feed(records[1000:], every=200)
    assert roles.majors("kind") == []
    roles.tick(undo=True)
    assert roles.majors("kind", "key") == [("stuck", "h2")]


def test_a_lapse_whose_first_key_is_muted_ends_when_the_others_return():
    heard = np.ones((900, 4), bool)
    heard[400:, 0] = heard[405:440, 1] = False
    records = fleet(heat=50 + noise((900, 4))).filter(heard.ravel())
    roles, cut = Ticking(key="host", window=500), heard[:450].sum()
    roles.feed(records[:cut], every=200)
    roles.tick(mute(key="h0"))
    roles.feed(records[cut:], every=200)
    assert roles.majors("key", "outcome") == [("h0", None), ("h0", "ended")]
