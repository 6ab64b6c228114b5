"""The stored forms of the messages between the roles, and of the keys that they carry."""

from stream_ballgrow.results.outliers import Candidates
from stream_ballgrow.roles.messages import (
    KeyChanges,
    Pulse,
    Seal,
    SecondLook,
    ShardBatch,
    ShardSummary,
    Silence,
    Switch,
    Tick,
    TickReport,
    WindowFacts,
)
from stream_ballgrow.series.forecast.cycle import BIN
from stream_ballgrow.series.journal import Entry, Replay
from stream_ballgrow.series.state import KEY, LEVEL, RUN, TOTAL
from stream_ballgrow.series.table import KeyRows
from stream_ballgrow.wire.forms.incidents import (
    FEEDBACK,
    FINDINGS,
)
from stream_ballgrow.wire.forms.model import (
    CATEGORIES,
    LESSON,
    MOMENTS,
    SHOWN,
    SUMMARY,
)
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
    PACKED_INTS,
    REALS,
    TEXT,
    form,
    optional,
    rows,
    sequence,
)

KEY_ROWS = form(
    "key_rows",
    KeyRows,
    slots=INTS,
    names=NAMES,
    keys=rows(KEY),
    runs=rows(RUN),
    totals=rows(TOTAL),
    levels=rows(LEVEL),
    whole=INTS,
    places=INTS,
    bins=rows(BIN),
    seen=INT,
)
REPLAY = form(
    "replay",
    Replay,
    series=TEXT,
    slots=PACKED_INTS,
    seen=PACKED_INTS,
    fresh=MASK,
    values=REALS,
    places=PACKED_INTS,
    times=PACKED_INTS,
    hashes=INTS,
    names=NAMES,
    excused=FLOATS,
    utc_offsets=optional(PACKED_INTS),
    leads=optional(PACKED_INTS),
    doubts=optional(FLOATS),
)
ENTRY = form(
    "journal_entry",
    Entry,
    rows=KEY_ROWS,
    replays=sequence(REPLAY),
    added=NUMBERS,
    credit=FLOAT,
)
KEY_CHANGES = form(
    "key_changes", KeyChanges, window=INT, shard=INT, entry=ENTRY, revision=INT, oldest=INT
)

SHARD_BATCH = form(
    "shard_batch",
    ShardBatch,
    shard=INT,
    lane=INT,
    slot=INT,
    batch=BATCH,
    series=TEXT,
    first=INT,
    arrived=INT,
    features=NAMES,
    peers=BOOL,
)
PULSE = form(
    "pulse",
    Pulse,
    series=TEXT,
    followed=BOOL,
    key=NAMES,
    last=optional(BATCH),
    now=INT,
    measured=BOOL,
)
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
    pulse=PULSE,
)
WINDOW_FACTS = form(
    "window_facts", WindowFacts, period=INT, features=NAMES, records=INT, late=INT, pulse=PULSE
)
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
    shown=optional(SHOWN),
    categories=CATEGORIES,
    keys=INT,
    evicted=INT,
    drawn=optional(BATCH),
    times=NUMBERS,
)
SILENCE = form("silence", Silence, number=INT, features=NAMES, last=BATCH)
SWITCH = form("switch", Switch, revision=INT, features=NAMES, slot=INT)
TICK = form(
    "tick",
    Tick,
    number=INT,
    features=NAMES,
    feedback=optional(FEEDBACK),
    key=NAMES,
    now=INT,
)
TICK_REPORT = form("tick_report", TickReport, tick=TICK, shard=INT, window=INT, findings=FINDINGS)
SECOND_LOOK = form(
    "second_look",
    SecondLook,
    window=INT,
    shard=INT,
    farthest=optional(BATCH),
    cut_short=BOOL,
    findings=FINDINGS,
)
