"""Draws docs/images/forecast.png from a real run of the series detector."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from stream_ballgrow.incidents.recent import BAND
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.series.follower import Follower
from stream_ballgrow.settings import Settings
from tests.support.fleets import A_DAY, daily

DAYS, SHOWN = 12, 2


def main():
    values, steps = daily(DAYS), np.arange(DAYS * A_DAY)
    values[-A_DAY // 2 :][:12] -= 500
    batch = replace(Batch.of(values[:, None]), times=steps * 300 * 10**9)
    followed = Follower(Settings(), False).follow(batch, "auto", 0, ())
    last = slice(-SHOWN * A_DAY, None)
    hours, values, alerted = (
        steps[: SHOWN * A_DAY] / 12,
        values[last],
        followed.judged.alerted[last],
    )
    forecast, band = followed.judged.expected[last, 0], BAND * followed.judged.scales[last, 0]
    figure, plot = plt.subplots(figsize=(9, 3), layout="constrained")
    plot.fill_between(hours, forecast - band, forecast + band, alpha=0.2, label="3 scales")
    plot.plot(hours, forecast, label="forecast")
    plot.plot(hours, values, "k", linewidth=0.6, label="value")
    plot.plot(hours[alerted], values[alerted], "r.", label="alert")
    plot.set(xlabel="hours", ylabel="requests", xticks=range(0, 24 * SHOWN + 1, 6))
    plot.legend(frameon=False, loc="upper center")
    figure.savefig(Path(__file__).parents[1] / "docs/images/forecast.png", dpi=100)


if __name__ == "__main__":
    main()
