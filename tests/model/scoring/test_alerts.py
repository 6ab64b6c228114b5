import numpy as np
import pytest

from tests.support.effort import long
from tests.support.schemas import assert_valid
from tests.support.streams import THREE, blobs, detect, offsets


def plant(values, share, sigmas, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.choice(len(values), round(share * len(values)), replace=False)
    way = rng.normal(size=(len(rows), values.shape[1]))
    values[rows] += sigmas * way / np.linalg.norm(way, axis=1, keepdims=True)
    return set(rows.tolist())


def mixture(n, features, clusters, seed=0):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(clusters, 5.0))
    return blobs(n, rng.uniform(-40, 40, (clusters, features)), seed, shares=shares)


def test_three_uniform_discs_are_quiet_until_one_far_record():
    rng = np.random.default_rng(0)
    angle, radius = rng.uniform(0, 2 * np.pi, 10_000), np.sqrt(rng.random(10_000))
    values = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    values += np.array([[0, 0], [5, 0], [0, 5]])[rng.integers(3, size=10_000)]
    for window in (1000, 10_000):
        assert offsets(detect(np.vstack([values, [[20, 20]]]), window=window).alerts) == [10_000]


@pytest.mark.parametrize("spikes", [[1500, 1502], [1999, 2001], [999, 1000]])
def test_two_equal_spikes_are_two_alerts(spikes):
    values = blobs(3000)
    values[spikes] = [60, 60, 60]
    assert offsets(detect(values, window=1000).alerts) == spikes


def test_a_burst_passes_the_budget_is_one_incident_and_does_not_become_normal():
    values = blobs(20_000)
    bursts = [*range(8100, 8300), *range(10_100, 10_300)]
    values[bursts] = blobs(400, [[70, 70, 0]], sigma=0.1)
    results = detect(values, k=4, window=2000, outliers=5)
    assert any(cluster["center"][0] > 60 for cluster in results.models[4]["clusters"])
    assert offsets(results.alerts) == bursts
    assert [(e["event"], e["window"], e["count"]) for e in results.incidents] == [
        ("opened", 4, 200),
        ("closed", 6, 400),
    ]
    closed = results.incidents[1]
    assert (closed["first"]["offset"], closed["last"]["offset"]) == (8100, 10_299)
    assert_valid("incidents", results.incidents)


def test_a_centre_of_weight_one_hides_neither_lone_record():
    values = blobs(500, THREE[:2])
    values[[100, 400]] = [[500, 500, 0], [-300, 80, 0]]
    results = detect(values, k=3, outliers=0)
    assert min(cluster["size"] for cluster in results.models[0]["clusters"]) == 1
    assert offsets(results.alerts) == [100, 400]


def test_the_odd_feature_leads_why_in_input_units():
    values = 1000 + 5 * mixture(4000, 10, 3)
    usual = values[3000, 6]
    values[3000, 6] -= 100
    (alert,) = detect(values, window=1000).alerts
    reason = alert["why"][0]
    assert (reason["feature"], reason["value"]) == ("x6", usual - 100)
    assert reason["expected"] == pytest.approx(usual, abs=15)
    assert reason["share"] > 0.9
    assert_valid("alerts", [alert])


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_a_constant_feature_that_starts_to_vary_is_noticed(size):
    values = np.column_stack([blobs(9000), np.full(9000, 5.0)])
    values[3500:, 3] += size * np.random.default_rng(1).normal(size=5500)
    results = detect(values, window=1000, scores=True)
    assert results.scores["score"].is_finite().all()
    assert (results.alerts[0]["offset"], results.alerts[0]["why"][0]["feature"]) == (3500, "x3")
    assert results.alerts[-1]["window"] < 7


@pytest.mark.parametrize("seed", range(5))
def test_missing_values_neither_alert_nor_hide_an_anomaly(seed):
    # A record that is 4 sigma out may alert in its own right, so there is none.
    centers = blobs(20_000, sigma=0)
    values = centers + (blobs(20_000) - centers).clip(-3, 3)
    values = values @ np.array([[1, 0.9, 0.9], [0, 0.3, 0], [0, 0, 0.3]])
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[15_000] = [np.nan, 200, np.nan]
    (alert,) = detect(values, window=2000, seed=seed).alerts
    assert (alert["offset"], [reason["feature"] for reason in alert["why"]]) == (15_000, ["x1"])


def test_a_step_out_of_a_tight_cluster_alerts_beside_a_wide_one():
    values = blobs(8000, [[0, 0, 0], [100, 0, 0]], sigma=[0.1, 5])
    values[6000] = [0, 1.5, 0]
    assert offsets(detect(values, window=2000).alerts) == [6000]


def test_a_heavy_tailed_feature_does_not_hide_a_light_one():
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.lognormal(5, 1.5, 30_000).round(), rng.normal(size=30_000)])
    values[25_000, 1] = 20
    alerts = offsets(detect(values, window=5000).alerts)
    assert 25_000 in alerts
    assert len(alerts) < 10


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("x0:up", [1100, 1300, 1400]), ("X0:down", [1200, 1400]), ("x0:50", [1300, 1400])],
)
def test_rules_excuse_a_direction_or_a_small_step(rule, expected):
    values = blobs(2000, [[0, 0]])
    values[[1100, 1200, 1300, 1400]] = [[20, 0], [-20, 0], [90, 0], [-20, 30]]
    assert offsets(detect(values, window=1000, rule=rule).alerts) == expected


def test_a_million_clean_gaussian_records_raise_at_most_100_alerts():
    assert len(detect(mixture(1_000_000, 8, 5), 50_000).alerts) <= 100


def test_a_million_clean_log_normal_records_raise_at_most_1000_alerts():
    values = np.random.default_rng(0).lognormal(0, [0.5, 1, 1, 1.5, 2], (1_000_000, 5))
    assert len(detect(values, 50_000).alerts) <= 1000


@pytest.mark.parametrize("rate", [0.05, 0.01, 0.001])
@pytest.mark.one_in(3)
def test_the_alert_rate_bounds_the_share_of_normal_records_and_is_not_far_above_it(rate):
    for seed in range(3):
        run = detect(mixture(100_000, 5, 3), alert_rate=rate, seed=seed)
        assert rate / 10 < len(run.alerts) / 100_000 <= rate


@pytest.mark.parametrize(
    ("features", "clusters", "share"), [(5, 3, 0.003), (10, 8, 0.003), (20, 5, 0.03)]
)
@pytest.mark.one_in(3)
def test_records_planted_15_sigma_out_are_found(features, clusters, share):
    values = mixture(200_000, features, clusters)
    planted = plant(values, share, 15)
    alerts = set(offsets(detect(values).alerts))
    assert len(alerts & planted) >= 0.98 * len(planted)
    assert len(alerts & planted) >= 0.95 * len(alerts)


def scattered(n, share, seed):
    """15 to 30 sigma out in two of six features: all ways for an even seed, and else one way."""
    rng, values = np.random.default_rng(seed), mixture(n, 6, 4, seed)
    planted = rng.random(n) < share
    signs = rng.choice([-1, 1], (n, 2)) if seed % 2 == 0 else 1
    values[:, :2] += planted[:, None] * signs * rng.uniform(15, 30, (n, 2))
    return values, planted


def assert_found(values, planted, **options):
    alerted = np.isin(np.arange(len(values)), offsets(detect(values, **options).alerts))
    for part in slice(None), slice(-len(values) // 5, None):
        assert alerted[part][planted[part]].mean() >= 0.98
        assert planted[part][alerted[part]].mean() >= 0.95


@pytest.mark.parametrize("seed", [0, *long(1, 2, 3, 4)])
@pytest.mark.parametrize("share", [0.001, 0.003, 0.006, 0.02])
def test_scattered_far_records_never_become_normal(share, seed):
    assert_found(*scattered(200_000, share, seed), seed=seed)


@pytest.mark.parametrize("window", [300, 2000, "auto", 50_000])
@pytest.mark.one_in(2)
def test_scattered_far_records_alert_whatever_the_window(window):
    assert_found(*scattered(60_000, 0.01, 1), window=window)


def test_scattered_far_records_do_not_come_in_with_a_lasting_change():
    values, planted = scattered(80_000, 0.01, 0)
    values[23_000:, 5] += 200
    alerted = np.isin(np.arange(len(values)), offsets(detect(values).alerts))[30_000:]
    assert alerted[planted[30_000:]].mean() >= 0.98
    assert planted[30_000:][alerted].mean() >= 0.95


def test_a_rule_also_lowers_the_scores_that_would_not_have_alerted():
    values = blobs(3000, np.zeros((1, 3)))
    values[2500] = 0, 0, 4
    plain, ruled = (
        detect(values, window=1000, scores=True, rule=rule).scores["score"]
        for rule in ([], "x2:10")
    )
    assert (plain < plain[2500]).mean() > 0.9
    assert (ruled < ruled[2500]).mean() < 0.7
