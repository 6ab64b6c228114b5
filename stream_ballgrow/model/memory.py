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
from stream_ballgrow.model.waiting import blips, have_lasted, stretch_length, thin_stretches
from stream_ballgrow.model.weighted import Weighted


@dataclass(frozen=True)
class Memory:
    known: Weighted
    waiting: Weighted
    """Recent alerts. They join `known` only if they last."""
    rarities: Tally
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


def learn(
    memory: Memory | None,
    lessons: Sequence[Lesson],
    records: int,
    age: float,
    rate: float,
    rng: np.random.Generator,
) -> Memory:
    """The memory after a window. `age` is the records or time that passed, over `--memory`."""
    before = memory.seen if memory else 0
    seen, doubtful = before + records, Weighted.join([lesson.doubtful for lesson in lessons])
    doubtful = replace(doubtful, positions=doubtful.positions + before)
    if memory is None or not memory.scorer.warm:
        first = Weighted.join([memory.known, doubtful]) if memory else doubtful
        return begin(first, seen, rate, rng)

    memory = _fade(memory, age)
    scorer, stretch, lasted = memory.scorer, stretch_length(seen), np.zeros(0, bool)
    learned = [memory.known, *(lesson.quiet for lesson in lessons)]
    waiting = memory.waiting.take(memory.waiting.positions > before - c.LOOK_BACK * stretch)
    if len(doubtful):
        # With a lag, this scorer may know a change that the worker's older one did not.
        waiting = Weighted.join([waiting, doubtful])
        still = combine(scorer.parts(waiting.values)) > scorer.threshold
        learned.append(waiting.take(~still))
        waiting = thin_stretches(waiting.take(still), stretch, rng)
        lasted = have_lasted(waiting, scorer.cells, scorer.units, stretch, c.LOOK_BACK)
        learned.append(waiting.take(lasted))
        waiting = waiting.take(~lasted)
    rarities = Tally.join([memory.rarities, *(lesson.rarities for lesson in lessons)])
    recent = Tally.join([memory.recent, *(lesson.deviations for lesson in lessons)])
    known = Weighted.join(learned)
    memory = replace(memory, waiting=waiting, rarities=rarities, seen=seen, recent=recent)
    if not (lasted.any() or _is_stale(memory, alerted=len(doubtful) > 0) or rate != memory.rate):
        roomy = len(known) <= c.MEMORY_POINTS + c.LESSON_POINTS
        return replace(memory, known=known if roomy else _reduce(known, scorer, rng))
    known, deviations = _reduce(known, scorer, rng), memory.deviations.absorb(recent, rate / 2)
    scorer = _fit(known, blips(waiting, stretch), rng)
    return with_threshold(Memory(known, waiting, rarities, deviations, scorer, seen, seen), rate)


def with_threshold(memory: Memory, rate: float) -> Memory:
    """Each part of the score has a limit that half of the alert rate may pass."""
    if memory.seen < c.WARM_UP_RECORDS:
        return memory
    # A new fit can find a whole regime rarer than the fits before it did.
    known, past = memory.known, memory.rarities
    rarest = quantile(memory.scorer.rarities(known.values), known.weights, 1 - rate / 2)
    rarest = max(rarest, past.passed_by(rate / 2)) if len(past.bins) else rarest
    threshold = float(combine(np.array([[rarest], [memory.deviations.limit(rate / 2)]]))[0])
    return replace(memory, scorer=replace(memory.scorer, threshold=threshold, warm=True), rate=rate)


def begin(first: Weighted, seen: int, rate: float, rng: np.random.Generator) -> Memory:
    """A memory from records that nothing has scored: start with their core, and grow it."""
    normal: Mask = np.ones(len(first), bool)
    values, weights, tally = complete(first.values, None, rng), first.capped, NO_SCORES
    units = Units.of(values, weights, rng)
    if seen >= c.WARM_UP_RECORDS:
        normal, deviations = first.core(units), np.empty(len(first))
        for turn in range(c.FIRST_ROUNDS):
            # Each half is measured by cells of the other, since a record's own cell flatters it.
            half = np.zeros(len(first), bool)
            half[rng.permutation(np.flatnonzero(normal))[::2]] = True
            for side in (half, ~half):
                cells = Cells.fit(values[normal & side], weights[normal & side], units, rng)
                deviations[~side] = cells.nearest(first.values[~side])[1]
            tally = Tally.of(deviations[normal])
            if not turn:  # The core may still hold strays, so the first round only trims it.
                normal = deviations <= np.quantile(deviations, c.CORE)
                continue
            normal = deviations <= tally.limit(c.FIRST_SHARE)
            stretches = seen / c.FIRST_STRETCHES, c.FIRST_STRETCHES
            normal[~normal] = have_lasted(first.take(~normal), cells, units, *stretches)
    known = first.take(normal).reduce(c.MEMORY_POINTS, units, rng)
    scorer = _fit(known, known.take(slice(0)), rng)
    memory = Memory(known, first.take(~normal), NO_SCORES, tally, scorer, seen, seen)
    return with_threshold(memory, rate)


def with_records(
    memory: Memory, known: Weighted, waiting: Weighted, rng: np.random.Generator
) -> Memory:
    """With the same records under other features. Its threshold is yet to be set."""
    scorer = _fit(known, blips(waiting, stretch_length(memory.seen)), rng)
    return replace(memory, known=known, waiting=waiting, scorer=scorer, fitted=memory.seen)


def _fade(memory: Memory, age: float) -> Memory:
    """Nothing fades below MEMORY_POINTS of weight in all, so a long silence evicts nothing."""

    def faded(weights: Floats) -> Floats:
        return weights * max(math.exp(-age), c.MEMORY_POINTS / max(weights.sum(), c.MEMORY_POINTS))

    known = replace(memory.known, weights=faded(memory.known.weights))
    return replace(
        memory,
        known=known.take(known.weights >= c.FORGOTTEN),
        rarities=Tally(memory.rarities.bins, faded(memory.rarities.counts)),
        deviations=Tally(memory.deviations.bins, faded(memory.deviations.counts)),
    )


def _is_stale(memory: Memory, alerted: bool) -> bool:
    """A fit is the coordinator's greatest cost, so a steady stream gets one only as it grows."""
    new, recent = memory.seen - memory.fitted, memory.recent
    edge = memory.deviations.passed_by(c.TAIL)
    unusual = alerted or recent.counts[recent.scores > edge].sum() > c.UNUSUAL * new
    return bool(
        new >= c.REFIT_SHARE * memory.known.weights.sum() or (unusual and new >= c.REFIT_RECORDS)
    )


def _reduce(known: Weighted, scorer: Scorer, rng: np.random.Generator) -> Weighted:
    """Idle cells are spared, smallest first, or a long flood would fold their spread away."""
    labels = scorer.cells.nearest(known.values)[0]
    sizes, newest = np.bincount(labels), labels[-c.LESSON_POINTS // 2 :]
    idle = np.bincount(newest, minlength=len(sizes))[labels] == 0
    if len(rows := idle.nonzero()[0]) > c.IDLE_POINTS:
        idle[rows[np.lexsort((-known.weights[rows], sizes[labels[rows]]))[c.IDLE_POINTS :]]] = False
    rest = known.take(~idle).reduce(c.MEMORY_POINTS - int(idle.sum()), scorer.units, rng)
    return Weighted.join([known.take(idle), rest])


def _fit(known: Weighted, strays: Weighted, rng: np.random.Generator) -> Scorer:
    values, weights = complete(known.values, None, rng), known.capped
    # Blips count towards the units, or a count that began with zeros could never step.
    both = Weighted.join([replace(known, values=values, weights=weights), strays])
    units = Units.of(complete(both.values, None, rng), both.weights, rng)
    rarity = Rarity.fit(units.points(values), weights, rng)
    return Scorer(units, rarity, Cells.fit(values, weights, units, rng))
