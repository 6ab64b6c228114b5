"""The stored forms of the drift references."""

from stream_ballgrow.drift.changes import Change
from stream_ballgrow.drift.columns import ColumnDrift
from stream_ballgrow.drift.reference import Means, Reference
from stream_ballgrow.drift.regimes import Regimes
from stream_ballgrow.drift.sketches import Sketches
from stream_ballgrow.drift.spans import Span
from stream_ballgrow.drift.tracker import Drift
from stream_ballgrow.drift.watch import Watch
from stream_ballgrow.wire.shapes import (
    FLOAT,
    FLOATS,
    INT,
    INTS,
    MASK,
    NUMBERS,
    TEXT,
    form,
    mapping,
    optional,
    sequence,
)

REGIMES = form("regimes", Regimes, centers=FLOATS, units=FLOATS, presence=FLOATS)
MEANS = form("means", Means, counts=FLOATS, means=FLOATS, variances=FLOATS)
REFERENCE = form("drift_reference", Reference, regimes=REGIMES, scores=MEANS, shares=MEANS)
CHANGE = form(
    "change",
    Change,
    kind=TEXT,
    strength=FLOAT,
    before=FLOATS,
    after=FLOATS,
    unit=FLOATS,
    share_before=FLOAT,
    share_after=FLOAT,
    spread_ratio=FLOAT,
    began=NUMBERS,
    rows=optional(MASK),
)
SPANS = sequence(form("span", Span, first_window=INT, last_window=INT, start=INT, end=INT))
SKETCHES = form("sketches", Sketches, values=FLOATS, counts=FLOATS)
WATCH = form(
    "watch",
    Watch,
    reference=SKETCHES,
    ages=INTS,
    told=MASK,
    ways=FLOATS,
    scores=FLOATS,
    recent=sequence(SKETCHES),
    known=sequence(SKETCHES),
)
COLUMN_DRIFT = form(
    "column_drift",
    ColumnDrift,
    watches=sequence(WATCH),
    spans=SPANS,
    pooled=optional(FLOATS),
    names=mapping(INT, TEXT),
)
DRIFT = form(
    "drift",
    Drift,
    reference=optional(REFERENCE),
    learned=optional(FLOATS),
    pooled=optional(FLOATS),
    earlier=sequence(FLOATS),
    calm=INT,
    last=optional(CHANGE),
    age=INT,
    score=FLOAT,
    spans=SPANS,
    marginals=optional(SKETCHES),
    known=sequence(REFERENCE),
    columns=COLUMN_DRIFT,
)
