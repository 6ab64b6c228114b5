"""Drift and many clusters on the page."""

import re
from itertools import combinations

import numpy as np
import polars as pl
from playwright.sync_api import expect

from tests.support.command import ballgrow
from tests.support.fleets import MONDAY

LABELS = """heaped => {
  const drawn = [], map = charts.map;
  if (heaped) map.getDatasetMeta(0).data.forEach((mark, i) => Object.assign(mark, {x: i, y: 9}));
  const ctx = {fillText: (_, x, y) => drawn.push([x, y])};
  centerLabels.afterDatasetsDraw({ctx, data: map.data, getDatasetMeta: i => map.getDatasetMeta(i)});
  return drawn;
}"""


def test_drift_opens_from_the_timeline_and_many_clusters_can_be_told_apart(page, tmp_path):
    values = np.random.default_rng(0).normal(size=(12_000, 2))
    values[7200:, 0] += 3  # At 02:00.
    frame = pl.DataFrame(values, ["fare", "tip"]).with_columns(ts=MONDAY + pl.int_range(12_000))
    frame.write_parquet(path := tmp_path / "in.parquet")
    ballgrow("run", path, "--k", 14, "--window", 600, "--series", "no", "--out", tmp_path / "out")
    page.goto((tmp_path / "out/report.html").as_uri())

    page.locator("#timeline .flag").last.click()
    opened = page.locator("#drift [open]")
    expect(opened).to_contain_text(re.compile(r"since 5 Jan, (01:5[5-9]|02:0[0-4])"))
    expect(opened).to_contain_text(re.compile(r"Found at the end of window 14, 5 Jan, 02:29:59"))
    expect(opened.locator("tr", has_text="fare").first).to_be_visible()
    assert page.evaluate("charts.score.options.scales.x.max") > 1000 * MONDAY

    dots = page.locator("#legend .dot")
    assert len(set(dots.evaluate_all("all => all.map(x => x.style.background)"))) == 14
    drawn = page.evaluate(LABELS)
    assert 5 < len(drawn) <= 14
    assert min(np.hypot(*np.subtract(a, b)) for a, b in combinations(drawn, 2)) >= 14
    assert len(page.evaluate(LABELS, "heaped")) == 1
    assert page.errors == []
