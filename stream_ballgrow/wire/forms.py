"""Everything that is stored, in a topic or a state file, as the current format has it.

The names here are the stored ones. A class or an attribute can be renamed without touching them:
see `held_in`. Any change to the names or shapes here is a new format, and needs a migration.
"""

from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.space import Space
from stream_ballgrow.model.clusters import Clusters
from stream_ballgrow.model.drift.changes import Change
from stream_ballgrow.model.drift.reference import Means, Reference
from stream_ballgrow.model.drift.regimes import Regimes
from stream_ballgrow.model.drift.tracker import Drift
from stream_ballgrow.model.lesson import Lesson
from stream_ballgrow.model.memory import Memory
from stream_ballgrow.model.model import Clustered, Model, Summary
from stream_ballgrow.model.scoring.cells import Cells
from stream_ballgrow.model.scoring.rarity import Rarity
from stream_ballgrow.model.scoring.scorer import Scorer
from stream_ballgrow.model.scoring.threshold import Tally
from stream_ballgrow.model.scoring.units import Units
from stream_ballgrow.model.weighted import Weighted
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.results.alerts import AlertGroup
from stream_ballgrow.results.incidents import Incident
from stream_ballgrow.results.outliers import Candidates
from stream_ballgrow.roles.checkpoints import (
    CoordinatorCheckpoint,
    LaneCheckpoint,
    Learned,
    Manifest,
    ShardCheckpoint,
)
from stream_ballgrow.roles.dispatcher import LaneState
from stream_ballgrow.roles.messages import Seal, SecondLook, ShardBatch, ShardSummary, WindowFacts
from stream_ballgrow.roles.state import CoordinatorState, Unfinished
from stream_ballgrow.roles.worker import ShardProgress
from stream_ballgrow.wire.shapes import (
    BOOL,
    FLOAT,
    FLOATS,
    FRAME,
    INT,
    INTS,
    TEXT,
    Forms,
    mapping,
    optional,
    sequence,
)

FORMS = Forms()
form = FORMS.declare
NAMES, NUMBERS = sequence(TEXT), sequence(INT)

# Records

BATCH = form("batch", Batch, values=FLOATS, places=INTS, times=INTS, context=optional(FRAME))
SCHEMA = form(
    "schema",
    Schema,
    features=NAMES,
    carried=NAMES,
    left_out=mapping(TEXT, TEXT),
    time=NAMES,
    time_format=optional(TEXT),
    label=optional(TEXT),
    missing=NAMES,
    watched=NAMES,
    width=optional(INT),
)

# What is learned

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
)
WEIGHTED = form("weighted", Weighted, values=FLOATS, weights=FLOATS, positions=FLOATS)
TALLY = form("tally", Tally, bins=INTS, counts=FLOATS)
LESSON = form("lesson", Lesson, quiet=WEIGHTED, doubtful=WEIGHTED, rarities=TALLY, deviations=TALLY)
MEMORY = form(
    "memory",
    Memory,
    known=WEIGHTED,
    waiting=WEIGHTED,
    rarities=TALLY,
    deviations=TALLY,
    scorer=SCORER,
    seen=INT,
    fitted=INT,
    recent=TALLY,
    rate=FLOAT,
)
CLUSTERED = form("clustered", Clustered, window=INT, features=NAMES, space=SPACE, clusters=CLUSTERS)
MODEL = form(
    "model", Model, window=INT, features=NAMES, space=SPACE, clusters=CLUSTERS, scorer=SCORER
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
)
ALERT_GROUP = form(
    "alert_group",
    AlertGroup,
    count=INT,
    peak=FLOAT,
    pull=FLOATS,
    first=NUMBERS,
    last=NUMBERS,
    samples=BATCH,
    scores=FLOATS,
)
INCIDENT = form(
    "incident", Incident, name=TEXT, opened=INT, last_window=INT, alerts=ALERT_GROUP, major=BOOL
)

# Messages between the roles

SHARD_BATCH = form("shard_batch", ShardBatch, shard=INT, lane=INT, slot=INT, batch=BATCH)
SEAL = form(
    "seal",
    Seal,
    shard=INT,
    lane=INT,
    slot=INT,
    next_slot=INT,
    period=INT,
    features=NAMES,
    records=INT,
    total=INT,
    late=INT,
)
WINDOW_FACTS = form("window_facts", WindowFacts, period=INT, features=NAMES, records=INT, late=INT)
CANDIDATES = form("candidates", Candidates, points=MOMENTS, records=BATCH, rows=INTS)
SHARD_SUMMARY = form(
    "shard_summary",
    ShardSummary,
    window=INT,
    shard=INT,
    facts=WINDOW_FACTS,
    summary=optional(SUMMARY),
    candidates=optional(CANDIDATES),
    lesson=optional(LESSON),
    gappy_sample=optional(FLOATS),
    time=INT,
)
SECOND_LOOK = form(
    "second_look",
    SecondLook,
    window=INT,
    shard=INT,
    farthest=optional(BATCH),
    cut_short=BOOL,
    alert_groups=sequence(ALERT_GROUP),
)

# State and checkpoints

LANE_STATE = form(
    "lane_state",
    LaneState,
    slot=INT,
    counts=NUMBERS,
    late=INT,
    newest_time=INT,
    held=optional(BATCH),
    lone_period=optional(INT),
)
LANE_CHECKPOINT = form(
    "lane_checkpoint",
    LaneCheckpoint,
    state=LANE_STATE,
    offsets=mapping(INT, INT),
    idle=BOOL,
    accepted=INT,
    rejected=INT,
    new_fields=NAMES,
)
SHARD_PROGRESS = form(
    "shard_progress",
    ShardProgress,
    window=INT,
    slots=NUMBERS,
    warm_start=BOOL,
    reported=mapping(INT, INT),
    summarised=INT,
)
SHARD_CHECKPOINT = form("shard_checkpoint", ShardCheckpoint, progress=SHARD_PROGRESS, offset=INT)
UNFINISHED = form("unfinished", Unfinished, model=CLUSTERED, records=INT)
COORDINATOR_STATE = form(
    "coordinator_state",
    CoordinatorState,
    window=INT,
    model=optional(CLUSTERED),
    horizon=sequence(SUMMARY),
    memory=optional(MEMORY),
    time=INT,
    drift=DRIFT,
    incidents=sequence(INCIDENT),
    budget_exceeded=INT,
    unfinished=sequence(UNFINISHED),
    records=INT,
)
COORDINATOR_CHECKPOINT = form(
    "coordinator_checkpoint",
    CoordinatorCheckpoint,
    state=COORDINATOR_STATE,
    horizon_names=NAMES,
    offset=INT,
    model_time=FLOAT,
    warm=BOOL,
    learned=BOOL,
)
LEARNED = form("learned", Learned, memory=optional(MEMORY), drift=DRIFT)
MANIFEST = form(
    "manifest",
    Manifest,
    source=TEXT,
    settings=TEXT,
    columns=TEXT,
    lanes=INT,
    start_offsets=mapping(INT, INT),
    warm_start=optional(COORDINATOR_STATE),
)
