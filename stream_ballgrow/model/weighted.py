"""Records that stand for others, and the two ways to make them fewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask
from stream_ballgrow.core.ballgrow import weighted_summary
from stream_ballgrow.core.moments import quantile
from stream_ballgrow.core.nearest import GAP_GROUP, mean_nearest
from stream_ballgrow.core.selection import all_within
from stream_ballgrow.core.space import VALUE_REACH
from stream_ballgrow.model import constants as c
from stream_ballgrow.model.scoring.units import Units


@dataclass(frozen=True)
class Weighted:
    values: Floats
    """In input units. Missing values stay NaN."""
    weights: Floats
    positions: Floats
    """How many records came before each one."""

    @staticmethod
    def spread(values: Floats, records: int, weight: float = 1.0) -> "Weighted":
        """At even positions among `records`."""
        positions = np.arange(0.5, len(values)) * (records / len(values))
        if not all_within(values, VALUE_REACH):
            values = values.clip(-VALUE_REACH, VALUE_REACH)
        return Weighted(values, np.full(len(values), weight), positions)

    @staticmethod
    def join(parts: Sequence["Weighted"]) -> "Weighted":
        columns = zip(*((p.values, p.weights, p.positions) for p in parts), strict=True)
        return Weighted(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def capped(self) -> Floats:
        """The weights, with the heaviest lowered until none is over FULL times their mean."""
        ordered = np.sort(self.weights)
        totals = np.cumsum(ordered) + ordered * np.arange(len(self))[::-1]
        return self.weights.clip(max=ordered[ordered <= c.FULL * totals / len(self)][-1])

    def take(self, rows: Ints | Mask | slice) -> "Weighted":
        # By row number, `take` is several times faster.
        if isinstance(rows, slice):
            picked = np.arange(len(self))[rows]
        elif rows.dtype != bool:
            picked = rows.astype(np.int64, copy=False)
        elif len(picked := rows.nonzero()[0]) == len(self):
            return self
        return Weighted(self.values.take(picked, 0), self.weights[picked], self.positions[picked])

    def after(self, records: int) -> "Weighted":
        return replace(self, positions=self.positions + records)

    def in_order(self) -> "Weighted":
        return self.take(np.argsort(self.positions, kind="stable"))

    def reduce(self, size: int, units: Units, rng: np.random.Generator) -> "Weighted":
        """At most `size` points, by ball-grow: dense parts are folded, and sparse points stay."""
        if len(self) <= size:
            return self
        # Heavy points sit out. They would always be drawn, and in time gather all the weight.
        heavy = self.weights > c.FULL * self.weights.sum() / size
        light = self.take(~heavy)
        room = size - (len(self) - len(light))
        folded = light._fold(weighted_summary(units.points(light.values), light.weights, room, rng))
        return folded if light is self else Weighted.join([self.take(heavy), folded])

    def thin(self, size: int, rng: np.random.Generator) -> "Weighted":
        """At most `size` points, one from each run of rows. Unlike `reduce`, it keeps when."""
        if len(self) <= size:
            return self
        runs = np.arange(len(self)) * size // len(self)
        starts = np.searchsorted(runs, np.arange(size + 1))
        return self._fold(rng.integers(starts[:-1], starts[1:])[runs])

    def core(self, units: Units) -> Mask:
        """The CORE of the points that have the closest company at all times: no burst or stray."""
        points = units.points(self.values)
        each = c.MEMORY_POINTS // c.STRETCHES // GAP_GROUP * GAP_GROUP
        rows = np.linspace(0, len(self) - 1, c.STRETCHES * each).astype(np.int64)
        slices = points[np.argsort(self.positions, kind="stable")[rows]]
        reach = mean_nearest(points, slices.reshape(c.STRETCHES, each, -1))
        return reach <= quantile(reach, self.weights, c.CORE)

    def _fold(self, sigma: Ints) -> "Weighted":
        weights = np.bincount(sigma, self.weights, len(self)).astype(np.float64, copy=False)
        return Weighted(self.values, weights, self.positions).take(weights > 0)
