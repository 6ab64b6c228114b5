"""Takes out each part of the score in turn. docs/score.md gives the method."""

import multiprocessing
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score
from threadpoolctl import threadpool_limits

from benchmarks.data import labelled_streams, parser_with_data
from benchmarks.tables import print_table
from stream_ballgrow.core.nearest import mean_nearest, nearest
from stream_ballgrow.model import constants, memory
from stream_ballgrow.model.lesson import Lesson
from stream_ballgrow.model.scoring import cells, rarity
from stream_ballgrow.model.scoring import scorer as scoring
from stream_ballgrow.model.scoring.scorer import combine
from stream_ballgrow.model.scoring.units import Units
from stream_ballgrow.model.surge import Adoption
from stream_ballgrow.model.weighted import Weighted
from stream_ballgrow.settings import Settings


def _with(**values):
    return patch.multiple(constants, **values)


def _one_view(view):
    def distance(points, whiten, draws):
        return mean_nearest(points, draws[view], whiten if view else None)

    return patch.object(rarity, "_distance", distance)


def _uniform_sample(self, size, _, rng):
    return self.take(rng.permutation(len(self))).thin(size, rng)


def _capped_share(values, weights, _, rng, of=Units.of):
    return of(values, weights, weights.sum(), rng)


def _untrimmed():
    """If every record costs the same, none is among the farthest."""
    return patch.object(cells, "nearest", lambda x, to: (nearest(x, to)[0], np.zeros(len(x))))


WITHOUT = {
    "nothing": nullcontext,
    "rarity": lambda: _with(HALF_RARE=1e30),
    "deviation": lambda: _with(STEP=1e30, RAREST_STEP=0, BROKEN=0),
    "the plain view": lambda: _one_view(1),
    "the whitened view": lambda: _one_view(0),
    "shortened tails": lambda: patch.object(Units, "points", lambda u, x: u.space.points(x)),
    "the least typical gap": lambda: _with(LEAST_TYPICAL=1e-9),
    "the soft maximum": lambda: patch.object(scoring, "_soft_maximum", lambda x: x.max(axis=0)),
    "joining pieces": lambda: _with(TOUCH=1e-9),
    "borrowed variance": lambda: _with(BORROWED=0),
    "the step floor": lambda: _with(STEP=0),
    "the exception for rare steps": lambda: _with(RAREST_STEP=0),
    "blips in the units": lambda: patch.object(memory, "blips", lambda x, _: x.take(slice(0))),
    "the jump of a constant": lambda: _with(BROKEN=1e-9),
    "ball-grow (a uniform sample)": lambda: patch.object(Weighted, "reduce", _uniform_sample),
    "the cap on weights": lambda: patch.object(Weighted, "capped", property(lambda x: x.weights)),
    "trimming the cells": _untrimmed,
    "true counts of steps": lambda: patch.object(Units, "of", _capped_share),
    "waiting": lambda: patch.object(memory, "have_lasted", lambda x, *_: np.ones(len(x), bool)),
    "tight groups": lambda: patch.object(
        memory, "have_lasted", lambda x, *_: np.zeros(len(x), bool)
    ),
    "surges": lambda: patch.object(Adoption, "judge", lambda self, _, parts, *__: (self, parts)),
    "the allowance for luck": lambda: _with(LUCK=0),
    "the cap on the tail's power": lambda: _with(HEAVIEST_TAIL=np.inf),
    "the cap on new counts": lambda: _with(CROWDED=1e30),
}


def replay(values, window, seed):
    """Each record's score and alert, by the roles' own steps but with no clusters."""
    settings, rng = Settings(window=window), np.random.default_rng(seed)
    learned, scorers, scores, alerts = None, [], [], []
    adopted = [Adoption()] * settings.shards
    for number, part in enumerate(np.split(values, range(window, len(values), window))):
        n = len(part)
        shards = [slice(shard, None, settings.shards) for shard in range(min(settings.shards, n))]
        if scorers:
            scorer, lessons = scorers[max(number - settings.lag, 0)], []
            parts = scorer.parts(part)
            for shard, s in enumerate(shards):
                own = parts[:, s].copy()
                state, parts[:, s] = adopted[shard].judge(part[s], own, scorer, settings)
                adopted[shard] = state.after_window(n, len(part[s]), scorer, settings)
                alerted = combine(parts[:, s]) > scorer.threshold
                lessons.append(Lesson.of(part[s], (own[1], alerted), scorer, n, rng))
        else:
            lessons = [Lesson.unscored(part[s], n, rng) for s in shards]
        learned = memory.learn(learned, lessons, n, n / settings.memory, settings.alert_rate, rng)
        if not scorers:
            scorer, parts = learned.scorer, learned.scorer.parts(part)
        scorers.append(learned.scorer)
        scores.append(combine(parts))
        alerts.append(scores[-1] > scorer.threshold)
    return np.concatenate(scores), np.concatenate(alerts)


def invented(seed, n=30_000):
    """Streams, each with the records that should alert and those that should not."""
    rng, at = np.random.default_rng(seed), np.arange(n)
    regimes = rng.uniform(-40, 40, (5, 10))[rng.integers(5, size=n)] + rng.normal(size=(n, 10))
    way, planted = rng.normal(size=(n, 10)), rng.random(n) < 0.01
    way *= 15 / np.linalg.norm(way, axis=1, keepdims=True)
    yield regimes + way * planted[:, None], planted, ~planted
    scattered = np.column_stack([rng.uniform(15, 30, (n, 2)), np.zeros((n, 8))])
    yield regimes + scattered * planted[:, None], planted, ~planted
    rare = (at > 2000) & (at % 150 == 0)
    yield np.where(rare[:, None], rng.normal(90, 1, (n, 10)), regimes), at < 0, at > 12_000
    outage = (at > 5000) & (at % 4000 < 100)
    yield (rng.normal(50, 5, n) + 800 * outage).round()[:, None], outage, ~outage
    yield np.column_stack([rng.normal(size=n), 1 - outage]), outage, ~outage
    errors = (rng.random(n) < 1 / 300) * (at > 1500)
    yield (
        np.column_stack([rng.normal(size=n), errors + 40 * (at == n - 1)]),
        at == n - 1,
        at < n - 1,
    )
    flood = (at >= 2000) & (at < n - 2000)
    yield np.where(flood[:, None], rng.normal(200, 10, (n, 10)), regimes), at < 0, ~flood
    yield rng.lognormal(size=(n, 3)), at < 0, at >= 0


def measure(name, folder, seeds):
    groups, marked = {"ADBench": [], "SMD": [], "KDD": []}, []
    with WITHOUT[name](), threadpool_limits(1):
        for stream in labelled_streams(folder):
            later = slice(stream.window, None)
            truth, ordinary = stream.truth[later], stream.ordinary[later]
            for seed in range(seeds):
                scores, alerts = (x[later] for x in replay(stream.values, stream.window, seed))
                ranks = roc_auc_score(truth, scores), average_precision_score(truth, scores)
                groups[stream.group].append((*ranks, alerts[truth].mean(), alerts[ordinary].mean()))
        for seed in range(seeds):
            marked += [(replay(x, 1000, seed)[1], *marks) for x, *marks in invented(seed)]
    means = {group: np.mean(rows, axis=0) for group, rows in groups.items()}
    alerts, truth, ordinary = map(np.concatenate, zip(*marked, strict=True))
    return [
        name,
        *("{:.3f} / {:.3f}".format(*figures) for figures in means.values()),
        "{2:.0%} / {3:.2%}".format(*means["KDD"]),
        f"{alerts[truth].mean():.0%} / {alerts[ordinary].sum() / seeds:.0f}",
    ]


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        rows = pool.map(partial(measure, folder=arguments.data, seeds=arguments.seeds), WITHOUT, 1)
    heads = "ADBench", "SMD", "KDD", "KDD: recall / normal", "invented: recall / false alerts"
    print_table(["without", *heads], rows)


if __name__ == "__main__":
    main()
