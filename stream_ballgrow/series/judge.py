"""Judges each record by its key's past, and then adds it to that past. docs/series.md explains."""

from typing import NamedTuple

import numpy as np

from stream_ballgrow.core.arrays import Floats, Ints, Mask, Points, Rows
from stream_ballgrow.core.jit import inner_kernel, kernel
from stream_ballgrow.series import evidence, feature, limit, traits
from stream_ballgrow.series.calendar import Phases
from stream_ballgrow.series.counters import Measured
from stream_ballgrow.series.feature import REACH
from stream_ballgrow.series.forecast.cycle import FOUND
from stream_ballgrow.series.state import BINS
from stream_ballgrow.series.timing import Timing
from stream_ballgrow.series.tuning import Tuning


class Judged(NamedTuple):
    scores: Floats
    """Over the key's limit. NaN if most of the record's features are too new to judge."""
    surprises: Floats
    usual: Floats
    """The record's own surprise and the key's usual score, over that limit too."""
    alerted: Mask
    ordered: Mask
    """Its key has shown that order matters."""
    runs_on: Mask
    """Its key was firing already."""
    verdicts: Ints
    """STAYED or CAME_BACK, where a key's firing ends or its change is adopted. Else 0."""
    ages: Ints
    """The values that its key's oldest feature has had."""
    expected: Floats
    """(records, features), like the rest. NaN for a feature that is missing, or too new."""
    scales: Points
    terms: Points
    """Each feature's surprise, with the sign of its error."""
    plain: Floats
    """The values without their known cycles and trends."""


class Past(NamedTuple):
    keys: Rows
    features: Rows
    """(slots, features)"""
    bins: Rows
    """(BINS, slots, features). A slot beyond these has no cycle."""
    counts: Floats
    """As in `Shown`."""


@kernel
def judge(
    past: Past,
    slots: Ints,
    restarts: Mask,
    measured: Measured,
    timing: Timing,
    phases: Phases,
    excused: Floats,
    doubts: Floats,
    t: Tuning,
) -> Judged:
    """`excused` is (features, 2): errors between these two bounds do not count.

    Each error is divided by its entry in `doubts`, unless that is empty.
    """
    keys, rows, bins, counts = past
    (n, d), work = measured.values.shape, np.zeros(len(excused), feature.WORK)
    out, blank = _blank(measured.values), np.zeros(1, rows.dtype)
    for i in range(n):
        slot, step, seconds = slots[i], timing.pace[i], max(timing.seconds[i], 0)
        key, cyclic = keys[slot], slot < bins.shape[1] and phases.bins[i].max() >= 0
        if timing.fresh[i]:
            _begin_key(key)
        for f in range(d):
            s, w = rows[slot, f], work[f]
            w["x"] = x = min(max(measured.values[i, f], -REACH), REACH)
            if restarts[i, f] or feature.is_new(s, x, step, t):
                rows[slot, f] = blank[0]
                _forget(bins, slot if key["cycled"] else bins.shape[1], f)
            feature.pass_time(
                s, x, seconds, timing.elapsed[i], step, not measured.sawtooth[i, f], t
            )
            if x != x:
                continue
            # A bin cannot say on which of its records a sawtooth will drop.
            seasonal = cyclic and not measured.sawtooth[i, f]
            _place(w, phases, i, seasonal, 0 <= timing.seconds[i] <= t.young * step)
            feature.predict_cycles(s, w, bins, slot, f, step * (seasonal and phases.searching), t)
            w["doubt"], w["is_bucket"] = doubts[i, f] if len(doubts) else 1.0, len(doubts)
            feature.predict(s, w, bins, slot, f, measured.dropped[i, f], t)
            span = (measured.spans[i, f] or 1.0) * w["doubt"]
            feature.score(s, w, excused[f, 0] / span, excused[f, 1] / span, t)
        key["cycled"] = cyclic or (key["cycled"] and not timing.fresh[i])
        top = _judge_key(key, rows[slot], work, out, i, step, t)
        for f in range(d):
            s, w = rows[slot, f], work[f]
            if w["x"] == w["x"]:
                _tell(s, w, out, i, f, t)
                _count(counts[:, f], s, measured.spans[i, f] > 0)
                feature.learn_cycles(s, w, bins, slot, f, step, t)
                verdict = feature.learn(s, w, key, top, min(seconds, t.short * step), t)
                if verdict and out.verdicts[i] != feature.STAYED:
                    out.verdicts[i] = verdict
    return out


@inner_kernel
def _place(w: np.void, phases: Phases, i: int, seasonal: bool, in_turn: bool) -> None:
    w["in_turn"] = in_turn
    for c in range(FOUND):
        w["bins"][c] = phases.bins[i, c] if seasonal else -1
        w["lengths"][c] = phases.lengths[i, c]


@inner_kernel
def _tell(s: np.void, w: np.void, out: Judged, i: int, f: int, t: Tuning) -> None:
    out.expected[i, f], out.scales[i, f], out.terms[i, f] = feature.explain(s, w, out.alerted[i], t)
    out.plain[i, f] = traits.plain(s, w["x"], w["swing"])


@kernel
def _blank(values: Floats) -> Judged:
    (n, d), no = values.shape, np.zeros(len(values), np.bool_)
    zeros, verdicts = np.zeros((n, d), np.float32), np.zeros(n, np.int64)
    scores, expected = np.full(n, np.nan), np.full((n, d), np.nan)
    each = scores, np.zeros(n), np.zeros(n), no, no.copy(), no.copy(), verdicts, verdicts.copy()
    return Judged(*each, expected, zeros, zeros.copy(), values.copy())


@inner_kernel
def _count(counts: Floats, s: np.void, is_counter: bool) -> None:
    new = s["cycles"] and not s["settled"]
    for at, has in enumerate((True, new, s["cycles"], s["trending"], is_counter)):
        counts[at] += has


@inner_kernel
def _begin_key(key: np.void) -> None:
    key["scored"] = key["highest"] = key["reach"] = key["peak"] = key["in_block"] = key["fired"] = 0
    key["foretold"], key["foretold_squares"], key["ordered"] = 0, 0, False
    feature.fill(key["peaks"], 0)


@inner_kernel
def _forget(bins: Rows, slot: int, f: int) -> None:
    for at in range(BINS if slot < bins.shape[1] else 0):
        one = bins[at, slot, f]
        if one["visits"]:  # Writing to the others would make their untouched memory real.
            one["usual"] = one["peak"] = one["visits"] = 0


@inner_kernel
def _judge_key(
    key: np.void, rows: Rows, work: Rows, out: Judged, i: int, step: float, t: Tuning
) -> float:
    """A record alerts if it is over the limit while its key fires, or far over it alone.

    Returns the greatest of the features' terms.
    """
    surprise = score = top = foretold = 0.0
    grown = new = 0
    for f in range(len(work)):
        s, w = rows[f], work[f]
        if w["x"] == w["x"]:
            surprise, score, top = surprise + w["surprise"], score + s["term"], max(top, s["term"])
            foretold += w["foretold"] / len(work)
            out.ages[i] = max(out.ages[i], s["count"])
            grown, new = grown + (s["count"] >= t.young), new + (s["count"] < t.young)
    if key["scored"] and not grown:  # It is starting afresh, and the memory would not know why.
        out.scores[i] = 0
    elif grown > new or key["scored"]:
        if not key["scored"]:
            key["usual"], key["calm"] = min(surprise, grown * (2 / t.shoulder) ** 2), t.short
        most, out.runs_on[i] = limit.predict(key, step, t), key["fired"] > 0 and not key["calm"]
        firing = evidence.fire(key, surprise, score, most, t)
        out.alerted[i] = surprise > (most if firing else t.alone * max(most, key["highest"]))
        out.scores[i], out.surprises[i] = score / most, surprise / most
        out.usual[i] = key["usual"] / most
        if key["fired"] <= t.block:  # Or one long fault would set the limit.
            limit.update(key, surprise, score, most, t)
        traits.note_order(key, foretold, t.long)
    out.ordered[i] = key["ordered"]
    return top
