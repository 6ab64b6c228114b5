"""Invented series of one feature, each with a kind of fault or of harmless habit."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tests.support.fleets import A_DAY, MONDAY, daily, noise


class Fault(NamedTuple):
    values: np.ndarray
    times: np.ndarray
    wanted: range
    """Some record in here must alert. It is empty if there is no fault."""
    since: int = 0
    """From here on, hardly any other may."""

    @property
    def frame(self):
        return pl.DataFrame({"ts": self.times, "v": self.values})

    def is_met(self, alerts):
        others = [at for at in alerts if at >= self.since and at not in self.wanted]
        found = not self.wanted or any(at in self.wanted for at in alerts)
        return found and len(others) <= 3 + len(self.values) // 5000


def _every(step, values, wanted=range(0), since=0):
    return Fault(values, MONDAY + step * np.arange(len(values)), wanted, since)


def checkouts_stop(seed):
    values = np.random.default_rng(seed).poisson(6, 9000).astype(float)
    values[7000:7025] = 0
    return _every(60, values, range(7000, 7025))


def small_counts(seed):
    values = (
        np.random.default_rng(seed).poisson((daily(20, seed) - 150).clip(0) / 400).astype(float)
    )
    values[5300] = 30
    return _every(300, values, range(5300, 5301), 7 * A_DAY)


def missed_job(seed):
    values = 8 + noise(20 * A_DAY, seed)
    for day in {*range(20)} - {17}:
        values[day * A_DAY + 24 :][:6] += 80
    return _every(300, values, range(17 * A_DAY + 24, 17 * A_DAY + 30), 5 * A_DAY)


def wandering_job(seed):
    values, starts = (
        30 + 5 * noise(30 * A_DAY, seed),
        np.random.default_rng(seed).integers(12, size=30),
    )
    for start in [*(A_DAY * np.arange(30) + 24 + starts), 7630]:
        values[start:][:3] += 380
    return _every(300, values, range(7630, 7633), 14 * A_DAY)


def weekly_job(seed):
    values = 8 + noise(12 * 168, seed)
    for start in [*range(50, len(values), 168), 1850]:
        values[start:][:3] += 40
    return _every(3600, values, range(1850, 1853), 5 * 168)


def monthly_job(seed):
    hours = (MONDAY + 3600 * np.arange(13_000)).astype("datetime64[s]").astype("datetime64[h]")
    since_first = (hours - hours.astype("datetime64[M]")).astype(int)
    values = 300 + 10 * noise(len(hours), seed) + 900 * ((since_first >= 1) & (since_first < 6))
    values[10_490:10_495] += 900
    return _every(3600, values, range(10_490, 10_495), 6000)


def odd_period(seed):
    values = 10 + 2 * noise(20_000, seed) + 70 * (np.arange(20_000) % 420 < 5)
    values[18_700:18_705] += 70
    return _every(60, values, range(18_700, 18_705), 10_000)


def odd_wave(seed):
    """At its peak, it once takes the value of its trough."""
    values = 100 + 40 * np.sin(2 * np.pi * np.arange(9000) / 148) + noise(9000, seed)
    values[8029:8034] = 60
    return _every(60, values, range(8029, 8034), 3000)


def uneven_times(seed):
    times = MONDAY + np.random.default_rng(seed).exponential(300, 6000).cumsum().astype(int)
    values = 20 - 5 * np.cos(2 * np.pi * times / 86_400) + 0.3 * noise(6000, seed)
    start = int(np.searchsorted(times, MONDAY + 17.5 * 86_400))
    values[start:][:12] = 15
    return Fault(values, times, range(start, start + 12), 7 * A_DAY)


def after_glitches(seed):
    values = 50 + 5 * noise(8000, seed)
    values[[2100, 3300]], values[7000:7020] = 65_535, 100
    return _every(60, values, range(7000, 7020), 3301)


def short_series(seed):
    values = np.random.default_rng(seed).poisson(2, 84).astype(float)
    values[60:63] = 48
    return _every(3600, values, range(60, 63))


def steep_trend(seed):
    values = np.arange(4000) + 2 * noise(4000, seed)
    values[2500] -= 40
    return _every(60, values, range(2500, 2501))


def spike_in_a_walk(seed):
    values = noise(3000, seed).cumsum()
    values[2500] += 22
    return _every(60, values, range(2500, 2501))


def flag_flips(seed):
    return _every(60, 1.0 * (np.arange(4000) != 3000 + seed), range(3000 + seed, 3001 + seed))


def noisy_nights(seed):
    """A share of few requests is wild. At noon, a lesser rise is real."""
    requests = (daily(20, seed) - 190).clip(5).astype(int)
    values = np.random.default_rng(seed).binomial(requests, 0.02) / requests
    values[17 * A_DAY + 144 :][:12] = 0.2
    return _every(300, values, range(17 * A_DAY + 144, 17 * A_DAY + 156), 7 * A_DAY)


FAULTS = {
    make.__name__.replace("_", " "): make
    for make in (
        *(checkouts_stop, small_counts, missed_job, wandering_job, weekly_job, monthly_job),
        *(odd_period, odd_wave, uneven_times, after_glitches, short_series, steep_trend),
        *(spike_in_a_walk, flag_flips, noisy_nights),
    )
}
