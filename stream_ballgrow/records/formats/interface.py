"""What a format gets, an InputStream, and what it gives, an Input."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import IO, Protocol

import polars as pl

from stream_ballgrow.core.arrays import Floats
from stream_ballgrow.errors import InputError, writing_to
from stream_ballgrow.records.formats.streams import Interrupted, peek, read_blocks
from stream_ballgrow.records.formats.text import line_chunks, plain_text
from stream_ballgrow.records.limits import (
    MAX_RECORD_BYTES,
    MAX_RECORD_LINES,
    SAMPLE_BYTES,
    SAMPLE_RECORDS,
)
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.records.table import Table
from stream_ballgrow.settings import TextOptions

HEAD_LINES = SAMPLE_RECORDS + MAX_RECORD_LINES


class Decoder(Protocol):
    def decode(self, chunk: bytes, last: bool = False) -> Table: ...


@dataclass(frozen=True)
class Patience:
    """When to choose columns from a slow pipe that has not yet filled the sample."""

    lines: int = SAMPLE_RECORDS
    silence: float = 30.0
    longest: float = float("inf")

    def is_over(self, lines: int, waited: float, silent: float) -> bool:
        return silent >= self.silence or waited >= (1 if lines > self.lines else self.longest)


@dataclass(frozen=True)
class Lines:
    """Of text with one record a line, which can be entered at any line."""

    head: bytes
    skip: int
    decoder: Callable[[Schema], Decoder]
    """For lines past the header."""


@dataclass(frozen=True)
class Input:
    """A sample to choose columns from, and then a stream of tables."""

    description: str
    sample: Table
    tables: Callable[[Schema | None], Iterator[Table | None]]
    """Every record from the first, once. None means that a pipe is quiet."""
    named_by_record: bool = False
    """Each record names its own fields, so one that the sample lacks may still come."""
    silent_for: float = 0.0
    lines: Lines | None = None
    mapped: Callable[[], Floats | None] = lambda: None
    """The whole file as an array in mapped memory, where the format and the file allow that."""


class InputStream:
    """A file or pipe, decompressed. Formats can look at its start without using it up.

    They look at `head`, then at `text_start`, then at `sample`. Each of these decodes the stream
    further, so FORMATS lists the formats in that order.
    """

    def __init__(
        self, path: str, options: TextOptions, patience: Patience, stopped: Callable[[], bool]
    ) -> None:
        self.path, self.options, self._patience = path, options, patience
        self.head, self._blocks = peek(read_blocks(path, stopped), 8)
        self._is_text = False
        self.longest = MAX_RECORD_BYTES
        """Of a line. A format whose lines are whole batches raises it."""

    def blocks(self) -> Iterator[bytes]:
        """For a binary format that can be read as it comes."""
        return self._blocks

    def text_start(self, enough: Callable[[bytes], bool]) -> bytes:
        """The first text in UTF-8: as little as is `enough`, since a pipe may be slow."""
        start, self._blocks = peek(self._text(), 1)
        while len(start) < 4096 and not enough(start):
            size = len(start) + 1
            start, self._blocks = peek(self._blocks, size)
            if len(start) < size:
                break
        return start

    def rewrite(self, change: Callable[[Iterator[bytes]], Iterator[bytes]]) -> None:
        """Pass the text through `change` before it is cut into lines."""
        self._blocks = change(self._text())

    @cached_property
    def sample(self) -> bytes:
        """The first whole lines."""
        return b"\n".join([*self._lines[0].split(b"\n", HEAD_LINES)[:-1], b""])

    def as_lines(
        self, description: str, decoder: Callable[[Schema | None, int], Decoder], skip: int = 0
    ) -> Input:
        """For text. `decoder` takes a schema, and how many lines come before the first record."""
        first, rest, silent_for = self._lines

        def tables(schema: Schema | None) -> Iterator[Table | None]:
            reading = decoder(schema, skip)
            for chunk in chain([first], rest):
                yield reading.decode(chunk) if chunk else None
            yield reading.decode(b"", last=True)

        sample = decoder(None, skip).decode(self.sample, last=True)
        lines = Lines(first[:4096], skip, lambda schema: decoder(schema, 0))
        return Input(
            description,
            sample,
            tables,
            silent_for=silent_for,
            lines=None if self.options.encoding or self.longest > MAX_RECORD_BYTES else lines,
        )

    def as_frames(
        self, description: str, read: Callable[[IO[bytes]], Iterator[pl.DataFrame]]
    ) -> Input:
        """For binary formats. `read` gets a file in which it can seek."""

        def all_frames() -> Iterator[pl.DataFrame]:
            with self._seekable() as file:
                yield from read(file)

        frames, first = all_frames(), list[pl.DataFrame]()
        while sum(map(len, first)) < SAMPLE_RECORDS and (frame := next(frames, None)) is not None:
            first.append(frame)
        if not first:
            raise InputError("it holds no records.")
        sample = pl.concat([frame.head(SAMPLE_RECORDS) for frame in first], how="diagonal_relaxed")
        return Input(description, Table.of(sample), lambda _: map(Table.of, chain(first, frames)))

    def _text(self) -> Iterator[bytes]:
        if not self._is_text:
            self._blocks, self._is_text = plain_text(self._blocks, self.options.encoding), True
        return self._blocks

    @cached_property
    def _lines(self) -> tuple[bytes, Iterator[bytes], float]:
        """Enough lines to choose columns from, the rest, and the seconds of silence since."""
        chunks, head, lines = line_chunks(self._text(), self.longest), bytearray(), 0
        started = heard = time.monotonic()
        try:
            for chunk in chunks:
                head += chunk
                now, lines = time.monotonic(), lines + chunk.count(b"\n")
                heard = now if chunk else heard
                if lines >= HEAD_LINES or len(head) >= SAMPLE_BYTES:
                    break
                # One line alone could be a header or a title.
                enough = lines > 1 or head.startswith((b"{", b"["))
                if enough and self._patience.is_over(lines, now - started, now - heard):
                    break
        except Interrupted:
            if not head:
                raise
        return bytes(head), chunks, time.monotonic() - heard

    def _seekable(self) -> IO[bytes]:
        """A pipe or a compressed file is copied to disk first."""
        if self.path != "-" and os.path.isfile(self.path):
            file = open(self.path, "rb")  # noqa: SIM115, the caller closes it
            if file.read(8) == self.head[:8]:
                file.seek(0)
                return file
            file.close()
        spool = tempfile.TemporaryFile()  # noqa: SIM115
        with writing_to(tempfile.gettempdir()):
            spool.writelines(self._blocks)
            spool.seek(0)
        return spool
