"""Everything that is stored, in a topic or a state file, as the current format has it.

The names here are the stored ones. A class or an attribute can be renamed without touching them:
see `held_in`. Any change to the names or shapes here is a new format, and needs a migration.
"""

from stream_ballgrow.core.moments import Moments
from stream_ballgrow.core.space import Space
from stream_ballgrow.model.clusters import Clusters
from stream_ballgrow.model.drift.changes import Change, Reference
from stream_ballgrow.model.drift.tracker import Drift
from stream_ballgrow.model.model import Clustered, Model, Summary
from stream_ballgrow.model.regimes import Regimes
from stream_ballgrow.model.scoring.isolation import Anchors, Isolation
from stream_ballgrow.model.scoring.scorer import Scorer
from stream_ballgrow.model.warp import Warp
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.results.alerts import AlertGroup
from stream_ballgrow.results.incidents import Incident
from stream_ballgrow.results.outliers import Candidates
from stream_ballgrow.roles.checkpoints import (
    CoordinatorCheckpoint,
    LaneCheckpoint,
    Manifest,
    ShardCheckpoint,
)
from stream_ballgrow.roles.coordinator import CoordinatorState, Unfinished
from stream_ballgrow.roles.dispatcher import LaneState
from stream_ballgrow.roles.messages import Seal, SecondLook, ShardBatch, ShardSummary, WindowFacts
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
    Shape,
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
SUMMARY = form("summary", Summary, points=MOMENTS, sample=FLOATS, totals=MOMENTS, bounds=FLOATS)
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
WARP = form("warp", Warp, origin=FLOATS, knee=FLOATS, unit=FLOATS, long_run=FLOATS)
ANCHORS = form("anchors", Anchors, means=FLOATS, variances=FLOATS)
ISOLATION = form("isolation", Isolation, near=ANCHORS, far=ANCHORS, whitening=FLOATS)
REGIMES = form("regimes", Regimes, means=FLOATS, deviations=FLOATS)
SCORER = form(
    "scorer",
    Scorer,
    warp=WARP,
    isolation=ISOLATION,
    regimes=REGIMES,
    constant=FLOATS,
    regime_limit=FLOAT,
    surprises=sequence(FLOAT),
    threshold=FLOAT,
    warm=BOOL,
)
CLUSTERED = form("clustered", Clustered, window=INT, features=NAMES, space=SPACE, clusters=CLUSTERS)
MODEL = form(
    "model", Model, window=INT, features=NAMES, space=SPACE, clusters=CLUSTERS, scorer=SCORER
)
REFERENCE = form("drift_reference", Reference, regimes=REGIMES, reach=FLOAT, seen=MOMENTS)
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
AGED = Shape(
    lambda pair: [pair[0], CHANGE.write(pair[1])], lambda tree: (tree[0], CHANGE.read(tree[1]))
)
DRIFT = form(
    "drift",
    Drift,
    reference=optional(REFERENCE),
    absorbed=INT,
    suspected=BOOL,
    recent=sequence(AGED),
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
    model=optional(MODEL),
    horizon=sequence(SUMMARY),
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
)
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
