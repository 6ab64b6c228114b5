"""Invented series, alone and in fleets."""

from datetime import datetime

import numpy as np
import polars as pl

from tests.support.streams import offsets

MONDAY = 1_767_571_200
A_DAY = 288
"""Steps of five minutes."""


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def daily(days, seed=0):
    """From 200 at midnight to 1,000 at noon."""
    steps = np.arange(days * A_DAY)
    return 600 - 400 * np.cos(2 * np.pi * steps / A_DAY) + 15 * noise(len(steps), seed)


def series(step=300, **columns):
    frame = pl.DataFrame(columns)
    return frame.with_columns(ts=MONDAY + step * np.arange(frame.height))


def fleet(step=60, **columns):
    """Each column is (steps, hosts). Host `h` at step `s` has the offset `s * hosts + h`."""
    steps, hosts = next(iter(columns.values())).shape
    return pl.DataFrame(
        {
            "ts": np.repeat(MONDAY + step * np.arange(steps), hosts),
            "host": [f"h{host}" for host in range(hosts)] * steps,
            **{name: values.ravel() for name, values in columns.items()},
        }
    )


def eventful(steps=900, hosts=9, spikes_every=23):
    """Hourly records with all that a key can show: a cycle, a counter, alerts and lapses.

    At 23 steps, each host has a spike in a fifth of its blocks, and they soon become its habit.
    """
    shape, hours = (steps, hosts), np.arange(steps)[:, None]
    load = (1 + np.arange(hosts)) * (20 + 8 * np.sin(2 * np.pi * hours / 24) + noise(shape))
    heat = 50 + noise(shape, 1)
    for number, step in enumerate(range(70, steps, spikes_every)):
        heat[step, number % hosts] += 30
    heat[200:260, 1] = 50.5
    sent = (1000 + 50 * noise(shape, 2)).cumsum(axis=0).round()
    frame = fleet(3600, load=load.round(3), heat=heat.round(3), sent=sent)
    away = pl.col("ts").is_between(MONDAY + 150 * 3600, MONDAY + 330 * 3600)
    return frame.filter(~(away & (pl.col("host") == "h4")))


def seconds(time):
    """From `MONDAY` to a published time."""
    return time and datetime.fromisoformat(time).timestamp() - MONDAY


def lapses(results):
    """The kind, key and leading feature of each incident that is not of alerts."""
    return [
        (one["kind"], one["key"], one["features"][0]["feature"])
        for one in results.incidents
        if one["event"] == "opened" and one["kind"] != "records"
    ]


def assert_alerts(results, wanted, since=0, others=2):
    """From offset `since`, all of `wanted` alert, and at most a few others."""
    found = {offset for offset in offsets(results.alerts) if offset >= since}
    assert found >= set(wanted), sorted(set(wanted) - found)
    assert len(found - set(wanted)) <= others, sorted(found - set(wanted))


def alert_at(results, offset):
    (alert,) = [alert for alert in results.alerts if alert["offset"] == offset]
    return alert
