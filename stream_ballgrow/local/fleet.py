"""The demo's second stream: invented servers, each with its own size and its own busy hours."""

import numpy as np
import polars as pl

from stream_ballgrow.local.episodes import Episode

HOSTS, DAYS, A_DAY = 20, 12, 288
STORY = (
    f"{HOSTS} invented servers report every 5 minutes for {DAYS} days. Each has its own size and\n"
    "busy hours, and a byte counter. In turn, one is as hot as a large one, one is busy at night,\n"
    "one's voltmeter sticks, one slows the three that depend on it, and one stops reporting."
)
DEPENDS = "key,depends_on\nweb-07,web-08\nweb-08,web-09\nweb-12,web-09\n"


def generate_fleet(seed: int) -> tuple[pl.DataFrame, list[Episode]]:
    rng, steps = np.random.default_rng(seed), np.arange(DAYS * A_DAY)[:, None]
    shape, size = (len(steps), HOSTS), np.linspace(1, 3, HOSTS)
    busiest = rng.integers(A_DAY, size=HOSTS)
    load = 1 + 0.6 * np.cos(2 * np.pi * (steps - busiest) / A_DAY)
    hot = 3 * A_DAY + busiest[0] + np.arange(6)
    night = 5 * A_DAY + (busiest[5] + A_DAY // 2) % A_DAY + np.arange(6)
    stuck, away = 7 * A_DAY + np.arange(100, 250), 10 * A_DAY + np.arange(200)
    load[night, 5] = 1.5

    requests = 200 * size * load + rng.normal(0, 8, shape) * size
    cpu = 15 * size * load + rng.normal(0, 1, shape)
    temperature = 35 + 6 * size * load + rng.normal(0, 0.5, shape)
    temperature[hot, 0] += 15
    spreading = 8 * A_DAY + 100 + np.arange(8)
    # The cause is the first to show it, and not the worst.
    for delay, (number, rise) in zip(
        (0, 1, 1, 2), [(9, 20), (8, 30), (12, 30), (7, 35)], strict=True
    ):
        cpu[spreading[delay:], number] += rise
    volts = rng.normal(12, 0.1, shape)
    volts[stuck, 11] = 12.03
    sent = (requests * rng.normal(4000, 100, shape)).cumsum(axis=0)
    sent[4 * A_DAY :, 3] -= sent[4 * A_DAY - 1, 3]  # A restart, which is no anomaly.
    heard = np.ones(shape, bool)
    heard[away, 17] = False

    step, host = np.nonzero(heard)
    frame = pl.DataFrame(
        {
            "time": np.datetime64("2026-01-05T00:00:00", "ms") + step * 300_000,
            "host": [f"web-{number:02}" for number in host],
            "requests": requests[heard].astype(np.int64),
            "cpu_percent": cpu[heard].round(2),
            "temperature": temperature[heard].round(2),
            "volts": volts[heard].round(3),
            "bytes_sent": sent[heard].astype(np.int64),
        }
    )
    offsets = heard.cumsum().reshape(shape) - 1
    planted = ("records", hot, 0), ("records", night, 5), ("stuck", stuck, 11), ("silent", away, 17)
    episodes = [Episode(kind, offsets[when, host]) for kind, when, host in planted]
    slowed = (
        offsets[spreading, 9],
        offsets[spreading[1:]][:, [8, 12]].ravel(),
        offsets[spreading[2:], 7],
    )
    episodes.insert(3, Episode("records", np.sort(np.concatenate(slowed))))
    return frame, episodes
