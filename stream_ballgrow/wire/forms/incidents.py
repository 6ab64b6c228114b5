"""The stored forms of incidents, their signals, and feedback."""

from stream_ballgrow.incidents import flow, signals
from stream_ballgrow.incidents.feedback import Acceptance, Feedback, Mute, Undo
from stream_ballgrow.incidents.groups import AlertGroup, Samples
from stream_ballgrow.incidents.incident import Firing, Incident, Influencer, Suspect
from stream_ballgrow.incidents.traces import Trace
from stream_ballgrow.incidents.tracking import Ledger
from stream_ballgrow.wire.forms.records import BATCH
from stream_ballgrow.wire.shapes import (
    BOOL,
    FLOAT,
    FLOATS,
    FRAME,
    INT,
    INTS,
    MASK,
    NAMES,
    NUMBERS,
    TEXT,
    by_name,
    form,
    mapping,
    optional,
    rows,
    sequence,
)

SAMPLES = form("samples", Samples, records=BATCH, scores=FLOATS, expected=FLOATS, shares=FLOATS)
TRACE = form(
    "trace",
    Trace,
    feature=INT,
    key=optional(TEXT),
    per_second=BOOL,
    times=INTS,
    offsets=INTS,
    values=FLOATS,
    alerted=MASK,
    clocks=INTS,
)
ALERT_GROUP = form(
    "alert_group",
    AlertGroup,
    count=INT,
    pull=FLOATS,
    first=NUMBERS,
    last=NUMBERS,
    samples=SAMPLES,
    keys=NAMES,
    kind=TEXT,
)
FIRING = form(
    "firing",
    Firing,
    key=optional(TEXT),
    feature=INT,
    onset=INT,
    heard=INT,
    position=INT,
    records=INT,
    level=FLOAT,
    confirmed=BOOL,
    held=BOOL,
)
SUSPECT = form(
    "suspect",
    Suspect,
    key=optional(TEXT),
    feature=INT,
    whole=BOOL,
    began=INT,
    onset=INT,
    heard=INT,
    ended=INT,
    evidence=FLOAT,
    peak=FLOAT,
    value=FLOAT,
    expected=FLOAT,
    up=BOOL,
    latest=FLOAT,
    state=INT,
    trace=optional(TRACE),
)
INFLUENCER = form("influencer", Influencer, column=TEXT, value=TEXT, share=FLOAT, usual=FLOAT)
INCIDENT = form(
    "incident",
    Incident,
    kind=TEXT,
    onset=INT,
    joined=INT,
    since=INT,
    heard=INT,
    step=FLOAT,
    shown=INT,
    state=TEXT,
    confirmed=BOOL,
    evidence=FLOAT,
    due=INT,
    firings=by_name(FIRING),
    suspects=by_name(SUSPECT),
    unlisted=INT,
    alerts=ALERT_GROUP,
    influencers=sequence(INFLUENCER),
    name=TEXT,
    opened=INT,
    last_window=INT,
    major=BOOL,
    labels=NAMES,
    follows=optional(TEXT),
    by_clock=BOOL,
    outcome=optional(TEXT),
    accepted=BOOL,
    ended=INT,
    features=NAMES,
)
MUTE = form(
    "mute",
    Mute,
    name=TEXT,
    key=optional(TEXT),
    feature=optional(TEXT),
    made=FLOAT,
    until=FLOAT,
    reason=TEXT,
)
ACCEPTANCE = form(
    "acceptance",
    Acceptance,
    name=TEXT,
    alerts=ALERT_GROUP,
    summary=TEXT,
    made=FLOAT,
    reason=TEXT,
    features=NAMES,
)
UNDO = form("undo", Undo, name=TEXT)
FEEDBACK = form("feedback", Feedback, mutes=sequence(MUTE), accepted=sequence(ACCEPTANCE), tick=INT)
SIGNALS = form("signals", signals.Signals, kind=TEXT, rows=rows(signals.SIGNAL), samples=SAMPLES)
BUCKETS = form("buckets", signals.Counts, firsts=INTS, counts=INTS, lasts=BATCH)
FINDINGS = form(
    "findings",
    signals.Findings,
    signals=sequence(SIGNALS),
    excused=mapping(TEXT, INT),
    counts=optional(BUCKETS),
    others=optional(FRAME),
    traces=sequence(TRACE),
    records=INT,
    lanes=INT,
    behind=BOOL,
)
FLOW = form(
    "flow",
    flow.Flow,
    state=rows(flow.STATE),
    last=optional(BATCH),
    ahead=optional(BUCKETS),
    announced=INT,
)
PRESENCE = form(
    "presence",
    flow.Presence,
    shares=FLOATS,
    since=INTS,
    missed=FLOATS,
    now=INT,
    last=optional(BATCH),
)
LEDGER = form(
    "ledger",
    Ledger,
    tracked=sequence(INCIDENT),
    waiting=sequence(FINDINGS),
    now=INT,
    records=INT,
    opened=INT,
    alerts=INT,
    silence=optional(SIGNALS),
    others=optional(FRAME),
    feedback=FEEDBACK,
    excused=mapping(TEXT, INT),
    muted=INT,
)
