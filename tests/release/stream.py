"""The stream that the golden pipelines were fed. An upgrade test goes on where they stopped."""

import json

import numpy as np

from tests.support import fleets
from tests.support.streams import blobs

START = 1_767_571_200
PER_SECOND = 25
"""Records a second in each partition."""
SPIKE_EVERY = 170
FLEET_OPTIONS = {"k": 3, "shards": 2, "window": 500, "key": "host", "categories": "zone"}
FLEET_STOP = 2250
WEEK_HOSTS, WEEK_STOP = 4, 4 * 24 * 38 + 18
FLOODS = np.vstack([blobs(20, [center]) for center in ([90, 0, 0], [0, -90, 0], [0, 0, 900])])


def is_spike(offset):
    return offset % SPIKE_EVERY == SPIKE_EVERY - 1


def records(start, stop, partition=0):
    """Three blobs with text and a time. Each spike lies in a direction of its own."""
    values = blobs(stop - start, seed=[partition, start]).round(3)
    for offset in filter(is_spike, range(start, stop)):
        way = np.random.default_rng([partition, offset]).normal(size=3)
        values[offset - start] = (400 * way / np.linalg.norm(way)).round(3)
    return [
        {"ts": START + offset / PER_SECOND, "host": f"h{offset % 7}", "a": a, "b": b, "c": c}
        for offset, (a, b, c) in enumerate(values.tolist(), start)
    ]


def fleet(start, stop):
    """Its anomalies are the records with a heat over 70.

    Those after the stop are far greater, since a key gets used to spikes that keep coming.
    """
    return [
        one
        | {"zone": "north", "heat": one["heat"] + 1000 * (at >= FLEET_STOP and one["heat"] > 70)}
        for at, one in enumerate(fleets.eventful()[start:stop].to_dicts(), start)
    ]


def week(start, stop):
    """Hourly from a Monday, with quiet weekends. h1's heat is stuck from day 35 to day 40.

    h2's heat spikes on days 36 and 41, and h3's load has its noon value in the night of day 39.
    """
    hours, shape = np.arange(24 * 50)[:, None], (24 * 50, WEEK_HOSTS)
    load = 100 - 60 * np.cos(2 * np.pi * hours / 24) - 20 * (hours // 24 % 7 > 4)
    load, heat = load + fleets.noise(shape), 50 + fleets.noise(shape, 1)
    heat[24 * 35 : 24 * 40, 1], load[24 * 39, 3] = 50.5, 160
    heat[[24 * 36, 24 * 41], 2] += 40
    return fleets.fleet(3600, load=load.round(2), heat=heat.round(2))[start:stop].to_dicts()


def send_fleet(stack, start, stop, stream=fleet):
    stack.send([json.dumps(record).encode() for record in stream(start, stop)])


def send(stack, start, stop, partitions=1):
    for partition in range(partitions):
        stack.send([json.dumps(row).encode() for row in records(start, stop, partition)], partition)
