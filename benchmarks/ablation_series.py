"""Takes out each part of the series detector in turn. docs/series.md gives the method."""

import math
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks.data import parser_with_data, series_sets
from benchmarks.events import nab_score
from benchmarks.tables import print_table
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.results.scores import score_batch
from stream_ballgrow.series import follower
from stream_ballgrow.series.tuning import Tuning
from stream_ballgrow.settings import Settings
from tests.support.faults import FAULTS


def _with(**values):
    return patch.object(Tuning, "of", lambda *_: Tuning(**values))


def _no_cycle(cycle):
    def phases(*arguments, whole=follower.phases):
        found = whole(*arguments)
        found.bins[:, cycle] = -1
        return found

    return patch.object(follower, "phases", phases)


WITHOUT = {
    "nothing": nullcontext,
    "the slow level": lambda: _with(slow=20_000.0),
    "the medium and fast levels": lambda: _with(medium=1000.0, fast=1000.0),
    "the fast level": lambda: _with(fast=16.0),
    "the trend": lambda: _with(straight=math.inf),
    "the day": lambda: _no_cycle(0),
    "the week": lambda: _no_cycle(1),
    "the month": lambda: _no_cycle(2),
    "a period from the data": lambda: patch.object(
        follower, "phases", lambda *x, whole=follower.phases: whole(*x)._replace(searching=False)
    ),
    "errors that recur": lambda: _with(recurring=math.inf),
    "the hourly scale": lambda: _with(hourly_noise=math.inf),
    "dropping outdated scales": lambda: _with(outdated=1e30),
    "the floor for rare steps": lambda: _with(rare=1e30),
    "short means": lambda: _with(short=1.0, smoothing=1.0),
    "the key's own peaks": lambda: _with(quantile=1e-6),
    "the slow keys' margin": lambda: _with(slow_step=1e30),
    "alerts by one record": lambda: _with(alone=1e30),
    "lasting errors": lambda: _with(lasting=0.0),
    "the held baseline": lambda: _with(at_fault=math.inf),
}


def replay(values, times):
    """Each record's score and alert, by one key's past alone."""
    batch = replace(Batch.of(values), times=times * 10**9)
    followed = follower.Follower(Settings(), False).follow(batch, "yes", ())
    scored = score_batch(batch, None, [], followed, Settings().alert_rate)
    return scored.scores, np.isin(np.arange(len(values)), scored.rows)


def _figure(name, streams):
    runs = [(one.truth, *replay(one.values, one.times), one.skipped) for one in streams]
    if name == "NAB":
        return f"{nab_score([(truth, alerted) for truth, _, alerted, _ in runs]):.0f}"
    ranks = [
        [rank(truth[at:], scores[at:]) for rank in (roc_auc_score, average_precision_score)]
        for truth, scores, _, at in runs
        if truth[at:].any()
    ]
    return "{:.2f} / {:.2f}".format(*np.mean(ranks, axis=0))


def _wrong():
    """Invented faults that are missed, or drowned in false alerts, with either of two seeds."""
    for name, make in FAULTS.items():
        for fault in map(make, range(2)):
            alerted = np.flatnonzero(replay(fault.values[:, None], fault.times)[1])
            if not fault.is_met(alerted):
                yield name
                break


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument(
        "--half", choices=("odd", "even"), default="even", help="of each set's files"
    )
    arguments = parser.parse_args()
    half = slice(arguments.half == "even", None, 2)
    sets, rows = {name: each[half] for name, each in series_sets(arguments.data).items()}, []
    for part, context in WITHOUT.items():
        with context():
            figures = [_figure(name, streams) for name, streams in sets.items()]
            rows.append([part, *figures, ", ".join(_wrong())])
    print_table(["without", *sets, "invented faults that go wrong"], rows)


if __name__ == "__main__":
    main()
