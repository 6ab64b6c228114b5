"""Decodes the values of Kafka messages: JSON records, one or many a message, or an Arrow batch."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import orjson
import polars as pl

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.errors import InputError
from stream_ballgrow.records.formats.arrow import ARROW_MAGICS, read_arrow
from stream_ballgrow.records.formats.json_records import decode_json
from stream_ballgrow.records.limits import MAX_MESSAGE_BYTES, MAX_TABLE_CELLS
from stream_ballgrow.records.rejects import Cause, Fault
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.records.table import Table

Record = bytes | Fault


@dataclass(frozen=True)
class Decoded:
    table: Table
    message: Ints
    row: Ints
    """For each record: which of the messages it came from, and its place in that one."""


def decode_messages(values: Sequence[bytes | None], schema: Schema | None) -> Iterator[Decoded]:
    """In order. Every message gives at least one record, readable or not."""
    records: list[Record] = []
    sizes: list[int] = []
    first = 0
    for i, value in enumerate(values):
        if value and value[0] == 0x7B and b"\n" not in value:  # One object: the usual message.
            records.append(value)
            sizes.append(1)
        elif isinstance(content := _content(value), list):
            records += content
            sizes.append(len(content))
        else:
            if records:
                yield _decoded(decode_json(records, schema), first, sizes)
            yield _decoded(Table.of(content), i, [len(content)])
            records, sizes, first = [], [], i + 1
    if records:
        yield _decoded(decode_json(records, schema), first, sizes)


def _decoded(table: Table, first: int, sizes: list[int]) -> Decoded:
    message = np.repeat(np.arange(len(sizes)), sizes)
    return Decoded(
        table, first + message, np.arange(len(message)) - (np.cumsum(sizes) - sizes)[message]
    )


def _content(value: bytes | None) -> list[Record] | pl.DataFrame:
    if value is None:
        return [Fault(Cause.EMPTY, "the message is a tombstone, with no value")]
    if len(value) > MAX_MESSAGE_BYTES:
        return [
            Fault(Cause.TOO_LARGE, f"the message is over the limit of {MAX_MESSAGE_BYTES:,} bytes")
        ]
    if value.startswith(ARROW_MAGICS):
        return _arrow(value)
    if value[:1] == b"\0" and value[5:6] in (b"{", b"["):
        value = value[5:]  # The schema registry's prefix, before plain JSON.
    if not (value := value.strip()):
        return [Fault(Cause.EMPTY, "the message is empty")]
    if b"\n" not in value and not value[1:].lstrip().startswith((b"{", b"[")):
        return [value]
    try:
        whole = orjson.loads(value)
        items = whole if isinstance(whole, list) and isinstance(whole[0], dict | list) else [whole]
        return [orjson.dumps(item) for item in items]
    except (orjson.JSONDecodeError, orjson.JSONEncodeError, IndexError):
        return [line for line in value.splitlines() if line.strip()]


def _arrow(value: bytes) -> list[Record] | pl.DataFrame:
    frames, cells = [], 0
    try:
        for frame in read_arrow(io.BytesIO(value)):
            frames.append(frame)
            if (cells := cells + frame.height * frame.width) > MAX_TABLE_CELLS:
                return [Fault(Cause.TOO_LARGE, f"the message has over {MAX_TABLE_CELLS:,} values")]
    except InputError as error:
        return [Fault(Cause.UNDECODABLE, f"the message is not valid Arrow: {error}")]
    if not cells:
        return [Fault(Cause.EMPTY, "the message is empty")]
    return frames[0] if len(frames) == 1 else pl.concat(frames, how="diagonal_relaxed")


def sample_of(values: Sequence[bytes | None]) -> Table:
    """A table to choose columns from: that of the first JSON run or Arrow batch that has most."""
    tables = [decoded.table for decoded in decode_messages(values, None)]
    best = max(tables, key=lambda table: table.frame.height)
    alike = [table.frame for table in tables if table.frame.schema == best.frame.schema]
    return best if len(alike) == 1 or best.width else Table.of(pl.concat(alike))
