"""The stored forms of records, and of raw events in their buckets."""

from stream_ballgrow.measures import tally
from stream_ballgrow.measures.closing import KNOWN, Closed
from stream_ballgrow.measures.gathering import Gathered
from stream_ballgrow.measures.partials import Partials
from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.wire.shapes import (
    BOOL,
    FLOAT,
    FLOATS,
    FRAME,
    INT,
    INTS,
    NAMES,
    PACKED_INTS,
    TEXT,
    form,
    mapping,
    optional,
    rows,
    sequence,
)

BATCH = form(
    "batch",
    Batch,
    values=FLOATS,
    places=INTS,
    times=INTS,
    context=optional(FRAME),
    key=NAMES,
    categories=NAMES,
    message_keys=optional(FRAME),
    utc_offsets=optional(INTS),
    stamps=optional(PACKED_INTS),
    ids=NAMES,
    buckets=optional(FRAME),
    given=optional(FLOATS),
)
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
    key=NAMES,
    categories=NAMES,
    reshaped=BOOL,
    needs_schemas=BOOL,
    absent_is_zero=BOOL,
    only=mapping(TEXT, NAMES),
    ids=NAMES,
    units=mapping(TEXT, TEXT),
    shapes=INT,
    measures=NAMES,
    measured=mapping(TEXT, TEXT),
    every=FLOAT,
)

CODES = form("codes", tally.Tally, cells=PACKED_INTS, codes=PACKED_INTS, weights=PACKED_INTS)
PARTIALS = form(
    "partials",
    Partials,
    cells=PACKED_INTS,
    keys=FRAME,
    tallies=mapping(TEXT, CODES),
    examples=FRAME,
)
GATHERED = form(
    "gathered",
    Gathered,
    parts=sequence(PARTIALS),
    recent=INTS,
    reached=INT,
    behind=INT,
    events=INT,
    dropped=INT,
    epoch=INT,
)
CLOSED = form(
    "closed",
    Closed,
    first_open=INT,
    epoch=INT,
    records=INT,
    counted=INT,
    keys=rows(KNOWN),
    names=FRAME,
    last=INTS,
)
