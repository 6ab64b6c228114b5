"""Rewrites input files as Kafka messages that read back as the same records."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from stream_ballgrow.errors import InputError
from stream_ballgrow.records.choose import choose_schema
from stream_ballgrow.records.formats import open_input
from stream_ballgrow.records.formats.interface import Patience
from stream_ballgrow.records.inputs import naming
from stream_ballgrow.records.numbers import to_numbers, to_text
from stream_ballgrow.records.table import Table
from stream_ballgrow.settings import Columns, TextOptions

MESSAGE_BYTES = 900_000
"""Under the limit that brokers have by default."""
Message = tuple[bytes, int]
"""A value, and the records in it."""


def export(
    paths: Sequence[str], text: TextOptions, arrow: bool, batch: int
) -> Iterator[list[Message]]:
    """A record that cannot be read is sent as it is, so that the pipeline's rejects show it."""
    for path in paths:
        with naming(path):
            opened = open_input(path, text, Patience(silence=1.0, longest=2.0))
            features = choose_schema(opened.sample, Columns()).features
            for table in filter(None, opened.tables(None)):
                if opened.named_by_record and not arrow:
                    lines = [table.text(i).encode() for i in range(table.count)]
                    yield list(_join_lines(lines, batch))
                elif table.count:
                    yield list(_convert(table, features, arrow, batch))


def _convert(table: Table, features: tuple[str, ...], arrow: bool, batch: int) -> Iterator[Message]:
    columns, odd = {}, np.zeros(table.frame.height, bool)
    for column in table.frame.get_columns():
        numbers, bad = to_numbers(column, table.decimal, ())
        text = to_text(column)
        # Whole numbers that are no features stay text, as an id can be too long for a float.
        if column.name in features or (not bad.any() and text.str.contains(",").any()):
            columns[column.name], odd = pl.Series(numbers, nan_to_null=True), odd | bad
        else:
            columns[column.name] = text
    frame, positions = pl.DataFrame(columns), table.positions
    # What is not a number goes as text, and in its place.
    apart = {i: table.text(i).encode() for i in table.faults}
    apart |= {
        int(positions[row]): _lines(table.frame[row])[0] for row in np.flatnonzero(odd).tolist()
    }
    frame, done = frame.filter(~odd), 0
    for before, position in enumerate([*sorted(apart), table.count]):
        part, done = frame[done : position - before], position - before
        yield from _arrow_batches(part, batch) if arrow else _join_lines(_lines(part), batch)
        if position in apart:
            yield apart[position][:MESSAGE_BYTES], 1


def _lines(frame: pl.DataFrame) -> list[bytes]:
    return frame.write_ndjson().encode().splitlines()


def _join_lines(lines: list[bytes], batch: int) -> Iterator[Message]:
    start = size = 0
    for i, line in enumerate(lines):
        if i > start and (i - start == batch or size + len(line) > MESSAGE_BYTES):
            yield b"\n".join(lines[start:i]), i - start
            start, size = i, 0
        size += len(line) + 1
    if lines:
        yield b"\n".join(lines[start:]), len(lines) - start


def _arrow_batches(frame: pl.DataFrame, batch: int) -> Iterator[Message]:
    for part in frame.iter_slices(batch):
        data = part.write_ipc_stream(
            None, compression="lz4", compat_level=pl.CompatLevel.oldest()
        ).getvalue()
        if len(data) <= MESSAGE_BYTES:
            yield data, len(part)
        elif len(part) > 1:
            yield from _arrow_batches(part, (len(part) + 1) // 2)
        else:
            raise InputError("one record is too large for an Arrow message. Use --format json.")
