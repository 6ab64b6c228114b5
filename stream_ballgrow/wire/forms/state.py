"""The stored forms of saved states and checkpoints."""

from stream_ballgrow.roles.checkpoints import (
    CoordinatorCheckpoint,
    LaneCheckpoint,
    Learned,
    Manifest,
    Revision,
    ShardCheckpoint,
)
from stream_ballgrow.roles.dispatcher import LaneState
from stream_ballgrow.roles.progress import ShardProgress
from stream_ballgrow.roles.quiet import Quiet
from stream_ballgrow.roles.state import Bookmark, CoordinatorState, Saved, Unfinished
from stream_ballgrow.wire.forms.drift import (
    DRIFT,
)
from stream_ballgrow.wire.forms.incidents import (
    FEEDBACK,
    FLOW,
    LEDGER,
    PRESENCE,
)
from stream_ballgrow.wire.forms.messages import (
    KEY_ROWS,
)
from stream_ballgrow.wire.forms.model import (
    ADOPTION,
    CATEGORIES,
    CLUSTERED,
    MEMORY,
    SUMMARY,
    TRAITS,
)
from stream_ballgrow.wire.forms.records import BATCH, CLOSED, GATHERED, SCHEMA
from stream_ballgrow.wire.shapes import (
    BOOL,
    FLOAT,
    FLOATS,
    INT,
    INTS,
    NAMES,
    NUMBERS,
    TEXT,
    form,
    mapping,
    optional,
    sequence,
)

LANE_STATE = form(
    "lane_state",
    LaneState,
    slot=INT,
    counts=NUMBERS,
    late=INT,
    newest_time=INT,
    held=optional(BATCH),
    lone_period=optional(INT),
    doubt=INT,
    steady=optional(BOOL),
    opening=NUMBERS,
    last=optional(BATCH),
    recent=INTS,
    accepted=INT,
)
QUIET = form("quiet", Quiet, number=INT, accepted=INT, time=INT, step=FLOAT, pauses=sequence(FLOAT))
LANE_CHECKPOINT = form(
    "lane_checkpoint",
    LaneCheckpoint,
    state=LANE_STATE,
    offsets=mapping(INT, INT),
    idle=BOOL,
    accepted=INT,
    rejected=INT,
    new_fields=NAMES,
    quiet=QUIET,
    skipped=INT,
    held_by=optional(TEXT),
    ticks=INT,
    topic_ids=NAMES,
    expired=INT,
    revision=INT,
    awaits=INT,
    rows=mapping(INT, INT),
    clocks=mapping(INT, INT),
    gathered=optional(GATHERED),
    closed=optional(CLOSED),
)
SHARD_PROGRESS = form(
    "shard_progress",
    ShardProgress,
    window=INT,
    slots=NUMBERS,
    first_model=INT,
    reported=mapping(INT, INT),
    summarised=INT,
    ticks=INT,
    told=mapping(INT, INT),
    feedback=FEEDBACK,
    adoption=ADOPTION,
)
SHARD_CHECKPOINT = form(
    "shard_checkpoint",
    ShardCheckpoint,
    progress=SHARD_PROGRESS,
    offset=INT,
    revision=INT,
    keys_offset=INT,
    restored=optional(FLOAT),
)
UNFINISHED = form(
    "unfinished",
    Unfinished,
    model=CLUSTERED,
    records=INT,
    now=INT,
    stretch=FLOAT,
    categories=CATEGORIES,
    last=optional(BATCH),
    shares=FLOATS,
)
COORDINATOR_STATE = form(
    "coordinator_state",
    CoordinatorState,
    window=INT,
    model=optional(CLUSTERED),
    horizon=sequence(SUMMARY),
    memory=optional(MEMORY),
    time=INT,
    drift=DRIFT,
    ledger=LEDGER,
    budget_exceeded=INT,
    unfinished=sequence(UNFINISHED),
    records=INT,
    shown=optional(TRAITS),
    categories=CATEGORIES,
    series=BOOL,
    flow=FLOW,
    presence=optional(PRESENCE),
    silences=INT,
    ticks=INT,
    keys=INT,
    evicted=INT,
    revision=INT,
)
BOOKMARK = form(
    "bookmark",
    Bookmark,
    topic=TEXT,
    topic_id=optional(TEXT),
    offsets=mapping(INT, INT),
    rows=mapping(INT, INT),
)
SAVED = form(
    "saved",
    Saved,
    state=COORDINATOR_STATE,
    keys=optional(KEY_ROWS),
    season=TEXT,
    bookmark=optional(BOOKMARK),
    timezone=optional(TEXT),
    every=optional(TEXT),
    peers=BOOL,
    distance=TEXT,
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
LEARNED = form(
    "learned",
    Learned,
    memory=optional(MEMORY),
    drift=DRIFT,
    shown=optional(TRAITS),
    categories=CATEGORIES,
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
    life=TEXT,
    scores=BOOL,
    topic_ids=NAMES,
    start_rows=mapping(INT, INT),
)
REVISION = form(
    "revision",
    Revision,
    number=INT,
    settings=TEXT,
    columns=TEXT,
    schema=optional(SCHEMA),
    recent=optional(FLOATS),
    handed_over=BOOL,
)
