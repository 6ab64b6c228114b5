"""The stored forms of what is learned: clusters, the memory and its scorer."""

from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.space import Space
from stream_ballgrow.model.categories import Counts
from stream_ballgrow.model.choosing_k import Choice
from stream_ballgrow.model.clusters import Clusters
from stream_ballgrow.model.lesson import Lesson
from stream_ballgrow.model.memory import Memory
from stream_ballgrow.model.model import Clustered, Model, Summary
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.rarity import Rarity
from stream_ballgrow.model.scoring.scorer import Scorer
from stream_ballgrow.model.scoring.threshold import Tally
from stream_ballgrow.model.scoring.units import Units
from stream_ballgrow.model.surge import Adoption, Surge
from stream_ballgrow.model.weighted import Weighted
from stream_ballgrow.series.traits import Shown, Traits
from stream_ballgrow.wire.forms.records import BATCH
from stream_ballgrow.wire.shapes import (
    BOOL,
    FLOAT,
    FLOATS,
    INT,
    INTS,
    MASK,
    NAMES,
    NUMBERS,
    TEXT,
    form,
    mapping,
    optional,
    sequence,
)

MOMENTS = form("moments", Moments, weights=FLOATS, means=FLOATS, variances=FLOATS)
SUMMARY = form("summary", Summary, points=MOMENTS, sample=FLOATS, totals=MOMENTS)
SPACE = form("space", Space, origin=FLOATS, scale=FLOATS, projection=optional(FLOATS))
CLUSTERS = form(
    "clusters",
    Clusters,
    ids=INTS,
    centers=FLOATS,
    sizes=FLOATS,
    radii=FLOATS,
    spreads=FLOATS,
    cost=FLOAT,
    next_id=INT,
)
UNITS = form("units", Units, space=SPACE, narrowest=FLOATS)
CELLS = form("cells", Cells, centers=FLOATS, spreads=FLOATS, jumps=FLOATS)
RARITY = form("rarity", Rarity, whiten=FLOATS, draws=FLOATS, usual=FLOAT)
SCORER = form(
    "scorer",
    Scorer,
    units=UNITS,
    rarity=RARITY,
    cells=CELLS,
    threshold=FLOAT,
    warm=BOOL,
    stretch=FLOAT,
)
WEIGHTED = form("weighted", Weighted, values=FLOATS, weights=FLOATS, positions=FLOATS)
TALLY = form("tally", Tally, bins=INTS, counts=FLOATS)
LESSON = form("lesson", Lesson, quiet=WEIGHTED, doubtful=WEIGHTED, deviations=TALLY)
MEMORY = form(
    "memory",
    Memory,
    known=WEIGHTED,
    waiting=WEIGHTED,
    deviations=TALLY,
    scorer=SCORER,
    seen=INT,
    fitted=INT,
    recent=TALLY,
    rate=FLOAT,
    lasting=FLOAT,
)
SURGE = form("surge", Surge, length=INT, credit=INT, alerts=INT, sample=FLOATS)
ADOPTION = form(
    "adoption", Adoption, surge=SURGE, cells=sequence(CELLS), idle=NUMBERS, records=INT, own=INT
)
SHOWN = form("shown", Shown, counts=FLOATS, ordered=BOOL, own=BOOL, step=FLOAT)
TRAITS = form(
    "traits",
    Traits,
    found=MASK,
    ordered=BOOL,
    own=BOOL,
    key=NAMES,
    step=optional(FLOAT),
    settling=BOOL,
)
CATEGORIES = mapping(
    TEXT, form("counts", Counts, hashes=INTS, counts=FLOATS, others=FLOAT, rate=FLOAT)
)
CHOICE = form("choice", Choice, k=INT, rival=INT, votes=INT, cost=FLOAT)
_CLUSTERED = {"window": INT, "features": NAMES, "space": SPACE, "clusters": CLUSTERS}
_CLUSTERED |= {"examples": optional(BATCH), "choice": optional(CHOICE)}
CLUSTERED = form("clustered", Clustered, **_CLUSTERED)
MODEL = form(
    "model",
    Model,
    **_CLUSTERED,
    scorer=SCORER,
    counters=optional(MASK),
    categories=CATEGORIES,
    revision=INT,
    rate=FLOAT,
)
