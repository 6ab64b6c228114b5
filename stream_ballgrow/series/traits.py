"""What the keys show of the stream: whether its order matters, and which features cycle, trend
or count. It is published with each model, and says what drift must leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, pick_columns
from stream_ballgrow.core.jit import inner_kernel
from stream_ballgrow.series.forecast.level import LONG, SLOW
from stream_ballgrow.settings import Series

TRAITS = "cycling", "trending", "counting"
FIELDS = [("cycles", "?"), ("settled", "?")]
KEY_FIELDS = [("foretold", "<f4"), ("foretold_squares", "<f4"), ("ordered", "?")]

SIGNIFICANCE, LEAST_FORETOLD = 4.5, 0.01
"""Order must show by this many standard errors, and foretell this share of the variance."""
CYCLES, NO_LONGER = 0.7, 0.9
"""A feature cycles once that cuts its scale to 0.7, and until the scale is back at 0.9."""
SETTLED = 9
"""The visits after which a profile has stopped changing by enough to look like drift."""
BLUR = 0.4
"""Even then it wobbles. So drift gets values that are blurred over this share of their spread."""


@inner_kernel
def note_order(key: np.void, product: float, most: float) -> None:
    """`product` is the mean over features of what came times what was forecast, both as scales
    from the long mean. Without order it is 0 on average. Order, once found, is kept."""
    kept = 1 - 1 / most
    key["foretold"] = kept * key["foretold"] + product
    key["foretold_squares"] = kept * key["foretold_squares"] + product * product
    least = max(SIGNIFICANCE * np.sqrt(key["foretold_squares"]), LEAST_FORETOLD * key["scored"])
    key["ordered"] |= key["foretold"] > least


@inner_kernel
def note_cycles(s: np.void, trust: float, visits: int) -> None:
    s["settled"] |= visits >= SETTLED
    # A scale also falls as a rare spike fades, but then the long mean's falls with it.
    long, slow = s["scales"][LONG], s["latest_scales"][SLOW]
    begins = trust > 0.5 and slow < CYCLES * min(long, s["latest_scales"][LONG])
    s["cycles"] = slow < NO_LONGER * long if s["cycles"] else begins


@inner_kernel
def plain(s: np.void, x: float, swing: float) -> float:
    """A value as drift takes it: without its trend, and without its cycles if they count."""
    blur = BLUR * s["scales"][LONG] * (s["count"] * (5**0.5 - 1) / 2 % 1 - 0.5)
    return float(x - s["climb"] + (blur - swing) * s["cycles"])


@dataclass(frozen=True)
class Shown:
    """By one shard's keys in one window."""

    counts: Floats
    """(2 + TRAITS, features): the values, those whose cycle is new, and those with each trait."""
    ordered: bool
    own: bool
    step: float
    """The median over the keys, in seconds. 0 if there is none."""


@dataclass(frozen=True)
class Traits:
    found: Mask
    """(TRAITS, features): what holds for most values."""
    ordered: bool
    own: bool
    """Records are scored by their key's past, and not by the memory."""
    key: tuple[str, ...]
    step: float | None
    settling: bool = False
    """It is a series' first window, or some feature's cycle is new for most values."""

    @staticmethod
    def after(
        old: "Traits | None", shown: Sequence[Shown], key: tuple[str, ...], series: Series
    ) -> "Traits":
        """A feature with no values in this window stays as it was."""
        values, new, *counts = np.sum([one.counts for one in shown], axis=0)
        found = 2 * np.array(counts) > values
        found = np.where(values > 0, found, old.found if old else False) & (series != "no")
        ordered = bool(old and old.ordered) or bool(found.any()) or any(x.ordered for x in shown)
        steps = [one.step for one in shown if one.step]
        step = float(f"{median_low(steps):.3g}") if steps else old.step if old else None
        ordered = series == "yes" or (series == "auto" and ordered)
        own = any(one.own for one in shown) or (ordered and bool(old and old.own))
        settling = (ordered and not old) or bool((2 * new > values).any())
        return Traits(found, ordered, own, key, step, settling)

    def with_features(self, columns: Ints) -> "Traits":
        return replace(self, found=pick_columns(self.found, columns, False))
