"""The memory: a weighted summary of the stream's long past, and how each window adds to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats, Mask
from stream_ballgrow.core.moments import quantile
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.lesson import Lesson
from stream_ballgrow.model.missing import complete
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.rarity import Rarity
from stream_ballgrow.model.scoring.scorer import Scorer, combine
from stream_ballgrow.model.scoring.threshold import NO_SCORES, Tally
from stream_ballgrow.model.scoring.units import Units
from stream_ballgrow.model.waiting import blips, have_lasted, stretch_length
from stream_ballgrow.model.weighted import Weighted


@dataclass(frozen=True)
class Memory:
    known: Weighted
    waiting: Weighted
    """Recent alerts. They join `known` only if they last."""
    deviations: Tally
    scorer: Scorer
    seen: int
    """Records so far."""
    fitted: int
    """`seen` when the scorer was fitted."""
    recent: Tally = NO_SCORES
    """The deviations since then."""
    rate: float = 0.0
    """The alert rate that the threshold was set for."""
    lasting: float = 0.0
    """As `stretch_length` takes it."""


def learn(
    memory: Memory | None,
    lessons: Sequence[Lesson],
    records: int,
    age: float,
    rate: float,
    rng: np.random.Generator,
    lasting: float = 0.0,
) -> Memory:
    """The memory after a window. `age` is the records or time that passed, over `--memory`."""
    memory = _learn(memory, lessons, records, age, rate, rng, lasting)
    stretch = stretch_length(memory.seen, lasting) if lasting else stretch_length(memory.fitted)
    return replace(memory, scorer=replace(memory.scorer, stretch=stretch), lasting=lasting)


def _learn(
    memory: Memory | None,
    lessons: Sequence[Lesson],
    records: int,
    age: float,
    rate: float,
    rng: np.random.Generator,
    lasting: float,
) -> Memory:
    before = memory.seen if memory else 0
    seen, doubtful = before + records, Weighted.join([x.doubtful for x in lessons]).after(before)
    if memory is None or not memory.scorer.warm:
        first = Weighted.join([memory.known, doubtful]) if memory else doubtful
        return begin(first, seen, rate, rng, None, lasting)

    memory = _fade(memory, age)
    scorer, stretch = memory.scorer, stretch_length(seen, lasting)
    waiting = Weighted.join([memory.waiting, doubtful])
    waiting = waiting.take(waiting.positions > seen - c.STRETCHES * stretch)
    learned, lasted = [memory.known, *(x.quiet.after(before) for x in lessons)], False
    if len(doubtful):
        # With a lag, this scorer may know a change that the worker's older one did not.
        still = combine(scorer.parts(waiting.values)) > scorer.threshold
        learned.append(waiting.take(~still))
        waiting = waiting.take(still).in_order().thin(c.LESSON_POINTS, rng)
        group = have_lasted(waiting, scorer.cells, stretch)
        if lasted := bool(group.any()):
            group[group] = waiting.take(group).core(scorer.units)  # Strays may have moved with it.
        learned.append(waiting.take(group))
        waiting = waiting.take(~group)
    recent = Tally.join([memory.recent, *(lesson.deviations for lesson in lessons)])
    if len(known := Weighted.join(learned)) > c.MEMORY_POINTS + c.LESSON_POINTS:
        known = known.reduce(c.MEMORY_POINTS, scorer.units, rng)
    memory = replace(memory, known=known, waiting=waiting, seen=seen, recent=recent)
    if not (lasted or _is_stale(memory, alerted=len(doubtful) > 0) or rate != memory.rate):
        return memory
    if memory.fitted < c.MEMORY_POINTS:
        # So few records could not show which were strays. Those that came in are judged again.
        return begin(known, seen, rate, rng, waiting, lasting)
    scorer, deviations = _fit(known, waiting, seen, rng), memory.deviations.absorb(recent, rate / 2)
    return with_threshold(Memory(known, waiting, deviations, scorer, seen, seen), rate)


def with_threshold(memory: Memory, rate: float) -> Memory:
    """Each part of the score has a limit that half of the alert rate may pass."""
    if memory.seen < c.WARM_UP_RECORDS:
        return memory
    weights, (rarities, deviations) = memory.known.weights, memory.scorer.parts(memory.known.values)
    rarest = quantile(rarities, weights, 1 - rate / 2)
    # A new fit can have narrower cells than those by which past records were counted.
    tallies = memory.deviations, Tally.of(deviations, weights)
    limit = max(tally.limit(rate / 2) for tally in tallies)
    threshold = float(combine(np.array([[rarest], [limit]]))[0])
    return replace(memory, scorer=replace(memory.scorer, threshold=threshold, warm=True), rate=rate)


def begin(
    first: Weighted,
    seen: int,
    rate: float,
    rng: np.random.Generator,
    alerts: Weighted | None = None,
    lasting: float = 0.0,
) -> Memory:
    """A memory from records that may hold anomalies: start with their core, and grow it."""
    normal: Mask = np.ones(len(first), bool)
    values, weights, tally = complete(first.values, None, rng), first.capped, NO_SCORES
    units = Units.of(values, weights, first.weights.sum(), rng)

    def judged(normal: Mask) -> tuple[Floats, Cells]:
        """Each half by cells of the other, since a record's own cell flatters it."""
        half, deviations = np.zeros(len(first), bool), np.empty(len(first))
        half[rng.permutation(np.flatnonzero(normal))[::2]] = True
        for side in (half, ~half):
            cells = Cells.fit(values[normal & side], weights[normal & side], units, rng)
            deviations[~side] = cells.nearest(first.values[~side])[1]
        return deviations, cells

    if seen >= c.WARM_UP_RECORDS:
        deviations = judged(first.core(units))[0]  # The core may still hold strays.
        normal, grown = deviations <= quantile(deviations, first.weights, c.CORE), 1.0
        while grown > c.TAIL:
            deviations, cells = judged(normal)
            tally = Tally.of(deviations[normal], first.weights[normal])
            # Chance would put half a record beyond this limit, of the most that a start takes.
            old, normal = normal, deviations <= tally.limit(1 / (2 * c.STRETCHES * c.STRETCH))
            stretch = stretch_length(seen, lasting)
            normal[~normal] = have_lasted(first.take(~normal), cells, stretch)
            grown = normal.mean() - old.mean()
    known, alerts = (
        first.take(normal).reduce(c.MEMORY_POINTS, units, rng),
        alerts or first.take(slice(0)),
    )
    scorer, waiting = _fit(known, alerts, seen, rng), Weighted.join([first.take(~normal), alerts])
    return with_threshold(Memory(known, waiting, tally, scorer, seen, seen), rate)


def with_records(
    memory: Memory, known: Weighted, waiting: Weighted, rng: np.random.Generator
) -> Memory:
    """With the same records under other features. Its threshold is yet to be set."""
    scorer = _fit(known, waiting, memory.seen, rng)
    return replace(memory, known=known, waiting=waiting, scorer=scorer, fitted=memory.seen)


def _fade(memory: Memory, age: float) -> Memory:
    """Nothing fades below MEMORY_POINTS of weight in all, so a long silence evicts nothing."""

    def faded(weights: Floats) -> Floats:
        return weights * max(math.exp(-age), c.MEMORY_POINTS / max(weights.sum(), c.MEMORY_POINTS))

    known = replace(memory.known, weights=faded(memory.known.weights))
    deviations = Tally(memory.deviations.bins, faded(memory.deviations.counts))
    return replace(memory, known=known.take(known.weights >= c.FORGOTTEN), deviations=deviations)


def _is_stale(memory: Memory, alerted: bool) -> bool:
    """A fit is the coordinator's greatest cost, so a steady stream gets one only as it grows."""
    new, recent = memory.seen - memory.fitted, memory.recent
    tail = recent.counts[recent.scores > memory.deviations.passed_by(c.TAIL)].sum()
    due = c.REFIT_SHARE * memory.known.weights.sum()
    unusual = alerted or tail > c.CROWDED * c.TAIL * new
    return bool(new >= (min(max(due / c.SOONER, c.STRETCH), due) if unusual else due))


def _fit(known: Weighted, waiting: Weighted, seen: int, rng: np.random.Generator) -> Scorer:
    values, weights, stretch = complete(known.values, None, rng), known.capped, stretch_length(seen)
    # Blips count towards the units, or a count that began with zeros could never step.
    both = Weighted.join([replace(known, values=values, weights=weights), blips(waiting, stretch)])
    units = Units.of(complete(both.values, None, rng), both.weights, known.weights.sum(), rng)
    rarity = Rarity.fit(units.points(values), weights, rng)
    return Scorer(units, rarity, Cells.fit(values, weights, units, rng), stretch=stretch)
