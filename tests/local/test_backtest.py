import re

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from stream_ballgrow.local.backtest import better_rate, rank_quality
from tests.support.command import ballgrow, results, totals, write_csv
from tests.support.fleets import noise, series
from tests.support.streams import blobs, detect, offsets


def test_rank_quality_agrees_with_scikit_learn_also_on_ties():
    rng = np.random.default_rng(0)
    truth = rng.random(500) < 0.2
    scores = (rng.normal(size=500) + truth).round()
    expected = roc_auc_score(truth, scores), average_precision_score(truth, scores)
    assert rank_quality(truth, scores) == pytest.approx(expected)


def test_a_label_is_no_feature_and_a_second_run_starts_warm(tmp_path):
    values, truth = blobs(3000), np.zeros(3000)
    values[[10, 1500, 2500], 0] += 90
    truth[[10, 1500, 77, 78]] = 1
    path = write_csv(tmp_path / "in.csv", np.column_stack([values, truth]), "a,b,c,attack")
    done = ballgrow(
        "run", path, "--label", "Attack", "--window", 1000, "--scores", "--out", tmp_path / "1"
    )
    scores, found = (
        pl.read_csv(tmp_path / "1/scores.csv")["score"],
        totals(tmp_path / "1")["backtest"],
    )
    assert results(tmp_path / "1", "models")[0]["features"] == ["a", "b", "c"]
    assert found["roc_auc"] == pytest.approx(roc_auc_score(truth, scores))
    assert (found["alert_precision"], found["alert_recall"]) == pytest.approx((2 / 3, 2 / 4))
    assert "precision 0.667, recall 0.500" in done.stdout

    # Two records could teach no threshold.
    few, warm = write_csv(tmp_path / "few.csv", values[9:11]), ("--warm-start", tmp_path / "1")
    ballgrow("run", few, *warm, "--out", tmp_path / "2")
    assert offsets(results(tmp_path / "2", "alerts")) == [1]
    refusal = ballgrow("run", few, *warm, "--ignore", "b", "--out", tmp_path / "3", status=2)
    assert "has the features a,b,c, but this input has a,c" in refusal.stderr


@pytest.mark.long
def test_kdd_scores_rank_its_attacks_and_its_floods_are_few_incidents(tmp_path, kdd):
    labels = "--label", "x41", "--normal", "normal,neptune,smurf"
    ballgrow("run", kdd[0], "--ignore", "x1,x2,x3,x6,x11,x20,x21", *labels, "--out", tmp_path)
    found = totals(tmp_path)
    assert found["backtest"]["anomalies"] == 8752
    assert found["backtest"]["roc_auc"] > 0.92
    assert found["alerts"] >= 50 * found["incidents"] > 0
    assert found["budget_exceeded"] > 0


def test_each_row_of_the_rate_table_is_what_that_rate_gives(tmp_path):
    values, truth = blobs(20_000, [[0, 0, 0]]), np.arange(20_000) % 500 == 250
    values[truth] *= 3.8 / np.linalg.norm(values[truth], axis=1, keepdims=True)
    path = write_csv(tmp_path / "in.csv", np.column_stack([values, truth]), "a,b,c,fraud")
    done = ballgrow("run", path, "--label", "fraud", "--window", 2000, "--out", tmp_path / "out")
    rows = totals(tmp_path / "out")["backtest"]["alert_rates"]
    assert [row["alert_rate"] for row in rows] == [0.0001, 0.001, 0.01, 0.05]
    for row in rows:
        found = detect(values, window=2000, alert_rate=row["alert_rate"])
        hits = truth[offsets(found.alerts)].sum()
        assert (row["alerts"], row["recall"]) == (len(found.alerts), hits / 40)
        assert row["precision"] == (hits / len(found.alerts) if found.alerts else None)
        assert row["incidents"] == sum(event["event"] == "opened" for event in found.incidents)
        assert re.search(
            rf"{row['alert_rate']} +{row['alerts']:,} +{row['recall']:.3f}", done.stdout
        )
    assert rows[0]["recall"] < rows[-1]["recall"]
    suggested = totals(tmp_path / "out")["backtest"]["suggested_alert_rate"]
    assert suggested in {0.001, 0.01}
    assert f"few anomalies alert. With --alert-rate {suggested}," in done.stdout


@pytest.mark.parametrize(("own", "named"), [(0.0001, 0.01), (0.001, None), (0.05, None)])
def test_a_better_rate_is_named_if_it_finds_over_twice_as_much(own, named):
    rows = [(0.0001, 0.0, None), (0.001, 0.4, 0.9), (0.01, 0.7, 0.7), (0.05, 1.0, 0.1)]
    trials = [dict(zip(("alert_rate", "recall", "precision"), row, strict=True)) for row in rows]
    assert better_rate(trials, own) == named


def test_no_rate_is_named_for_scores_that_rank_at_chance(tmp_path):
    values = np.column_stack([blobs(10_000), np.arange(10_000) % 20 == 7])
    path = write_csv(tmp_path / "in.csv", values, "a,b,c,fraud")
    ballgrow("run", path, "--label", "fraud", "--window", 2000, "--out", tmp_path / "out")
    assert totals(tmp_path / "out")["backtest"]["suggested_alert_rate"] is None


def spiky():
    """A week of minutes, with faults of 2, 5, 30 and 5 minutes."""
    values = 50 + noise(10_081)
    for start, length in (3000, 2), (5000, 5), (7000, 30), (9000, 5):
        values[start : start + length] += 20
    return series(60, ms=values)


def test_each_column_of_the_page_table_is_what_that_value_gives(tmp_path):
    spiky().write_csv(path := tmp_path / "in.csv")
    done = ballgrow("run", path, "--out", tmp_path / "out")
    rows = totals(tmp_path / "out")["pages"]
    for row in rows:
        found = detect(spiky(), page_at=row["page_at"]).incidents
        majors = {one["incident"] for one in found if one["severity"] == "major"}
        assert row["pages"] == len(majors) == pytest.approx(row["pages_a_week"], rel=0.01)
    assert len({row["pages"] for row in rows}) >= 3
    assert re.search(r"--page-at +1 +2 +5 +10 +50\n +pages +4 .*\n +pages a week +4 ", done.stdout)


def test_pages_are_held_against_the_labelled_events(tmp_path):
    """Three faults are labelled, one of them from 10 minutes before it shows. So is a calm hour."""
    truth = np.zeros(10_081, int)
    truth[[3000, *range(4990, 5005), *range(7000, 7030), *range(8000, 8060)]] = 1
    spiky().with_columns(bad=truth).write_csv(path := tmp_path / "in.csv")
    done = ballgrow("run", path, "--label", "bad", "--out", tmp_path / "out")
    found = totals(tmp_path / "out")["backtest"]
    assert (found["events"], found["page_recall"], found["page_precision"]) == (4, 0.75, 0.75)
    assert found["false_pages_a_week"] == pytest.approx(1, rel=0.01)
    assert found["page_delay_seconds"] == 0
    assert "precision 0.750, recall 0.750 of 4 events, median delay 0 s, 1 false" in done.stdout
