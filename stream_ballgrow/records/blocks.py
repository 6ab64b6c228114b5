"""Reads chosen blocks of a plain text file, and no others, so that ranks can share one file."""

import codecs
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stream_ballgrow.core.arrays import Ints
from stream_ballgrow.records.formats.delimited import has_open_quote
from stream_ballgrow.records.formats.interface import Input
from stream_ballgrow.records.limits import MAX_RECORD_BYTES
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.records.table import Table

SMALLEST_FILE = 1 << 20
BLOCKS_A_SHARD = 1024
SMALLEST_BLOCK = 1024
BLOCKS_A_TABLE = 1024


@dataclass(frozen=True)
class BlockFile:
    """A line belongs to the block that it starts in."""

    path: str
    opened: Input
    start: int
    size: int
    step: int

    @staticmethod
    def open(path: str, opened: Input, shards: int) -> "BlockFile | None":
        """None if the file is small, or cannot be entered in the middle."""
        if (
            opened.lines is None
            or not os.path.isfile(path)
            or (size := os.path.getsize(path)) < SMALLEST_FILE
        ):
            return None
        with open(path, "rb") as file:
            # Compressed or recoded text differs from what the opened made of it.
            raw = file.read(8192)
            head = raw.removeprefix(codecs.BOM_UTF8)
            if not head.replace(b"\r\n", b"\n").startswith(opened.lines.head[:2048]):
                return None
            file.seek(len(raw) - len(head))
            for _ in range(opened.lines.skip):
                file.readline()
            step = max(SMALLEST_BLOCK, size // (shards * BLOCKS_A_SHARD))
            return BlockFile(path, opened, file.tell(), size, step)

    @property
    def blocks(self) -> int:
        return -(-(self.size - self.start) // self.step)

    def read(self, blocks: Ints, schema: Schema, counts: Ints) -> Iterator[tuple[Table, Ints]]:
        """Tables, each with its records' blocks.

        Fills in their `counts`: records, lines, and whether a quoted field may run on to the next
        line. If one does, the file cannot be read by blocks after all.
        A table's line numbers leave out the lines of earlier blocks.
        """
        assert self.opened.lines is not None
        with open(self.path, "rb", buffering=0) as file:
            for at in range(0, len(blocks), BLOCKS_A_TABLE):
                some = blocks[at : at + BLOCKS_A_TABLE]
                texts = [self._lines(file.fileno(), block) for block in some.tolist()]
                counts[some, 1] = [text.count(b"\n") for text in texts]
                if not self.opened.named_by_record:
                    counts[some, 2] = [has_open_quote(text) for text in texts]
                table = self.opened.lines.decoder(schema).decode(b"".join(texts), last=True)
                if table.count and table.lines is not None:
                    before = np.cumsum(counts[some, 1]) - counts[some, 1]
                    which = np.searchsorted(before, table.lines, side="left") - 1
                    counts[some, 0] = np.bincount(which, minlength=len(some))
                    yield (
                        replace(table, lines=table.lines - before[which] + self.opened.lines.skip),
                        some[which],
                    )

    def _lines(self, descriptor: int, block: int) -> bytes:
        begin = self.start + block * self.step
        before = os.pread(descriptor, 1, begin - 1) if block else b"\n"
        data = (before + os.pread(descriptor, self.step, begin)).partition(b"\n")[2]
        at, more = begin + self.step, 128
        while data and not data.endswith(b"\n") and more <= 2 * MAX_RECORD_BYTES:
            rest = os.pread(descriptor, more, at) or b"\n"
            data, at, more = data + rest[: rest.find(b"\n") + 1 or None], at + more, 2 * more
        return data.replace(b"\r\n", b"\n") + b"\n" * (data[-1:] not in (b"", b"\n"))
