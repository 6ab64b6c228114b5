"""Loads one rank's shards of some files. A record's shard is the same on any number of ranks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stream_ballgrow.core.arrays import Ints, Mask
from stream_ballgrow.errors import InputError
from stream_ballgrow.oneshot.shards import Link
from stream_ballgrow.records.batch import Batch, places_from
from stream_ballgrow.records.blocks import BlockFile
from stream_ballgrow.records.choose import choose_schema
from stream_ballgrow.records.extract import extract
from stream_ballgrow.records.formats import open_input
from stream_ballgrow.records.formats.interface import Input
from stream_ballgrow.records.formats.npy import frame_of
from stream_ballgrow.records.inputs import check_columns, check_paths, naming
from stream_ballgrow.records.rejects import Reject
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.records.table import Table
from stream_ballgrow.roles.dispatcher import shard_of
from stream_ballgrow.settings import Columns, FitSettings, TextOptions

NPY_ROWS = 1 << 18


@dataclass
class Loaded:
    description: str
    schema: Schema
    batches: dict[int, Batch] = field(default_factory=dict)
    rejects: list[Reject] = field(default_factory=list)
    new_fields: set[str] = field(default_factory=set)
    run: int = 1
    """The most consecutive records that were dealt to a shard together."""


class Loader:
    def __init__(self, settings: FitSettings, text: TextOptions, link: Link) -> None:
        self._settings, self._text, self._link = settings, text, link
        self._parts: defaultdict[int, list[Batch]] = defaultdict(list)
        self._first: Input | None = None

    def load(self, paths: Sequence[str], columns: Columns) -> Loaded:
        link = self._link
        if "-" in paths and link.size > 1:
            raise InputError("Ranks cannot read standard input. Save it to a file first.")
        loaded = link.exchange(lambda: None, lambda _: self._choose(paths[0], columns))
        for partition, path in enumerate(paths):
            self._load_file(loaded, partition, path, paths[0])
        loaded.batches = {
            shard: Batch.join(parts).in_order() for shard, parts in self._parts.items()
        }
        return loaded

    def _choose(self, path: str, columns: Columns) -> Loaded:
        check_paths([path])
        with naming(path):
            self._first = open_input(path, self._text)
            return Loaded(self._first.description, choose_schema(self._first.sample, columns))

    def _load_file(self, loaded: Loaded, partition: int, path: str, first_path: str) -> None:
        pending: list[tuple[Table, Ints]] = []

        def read(by_blocks: bool) -> Ints | None:
            """For a file that is read by blocks, their counts. Records are numbered from those."""
            whole = self._settings.partition == "adversarial"
            if whole and not self._is_ours(self._shards(partition, np.zeros(1, np.int64)))[0]:
                return None
            check_paths([path])
            with naming(path):
                opened = (partition == 0 and self._first) or open_input(path, self._text)
                check_columns(opened, loaded.schema, first_path)
                if (
                    whole
                    or not by_blocks
                    or not (file := BlockFile.open(path, opened, self._settings.shards))
                ):
                    for table, offsets in self._tables(opened, loaded.schema, partition):
                        self._keep(
                            loaded, table, partition, offsets, self._shards(partition, offsets)
                        )
                    return None
                ours = np.flatnonzero(
                    self._is_ours(self._shards(partition, np.arange(file.blocks)))
                )
                counts = np.zeros((file.blocks, 3), np.int64)
                pending.extend(file.read(ours, loaded.schema, counts))
                return counts

        def add_up(parts: list[Ints | None]) -> Ints | None:
            found = [part for part in parts if part is not None]
            return np.sum(found, axis=0) if found else None

        if (counts := self._link.exchange(lambda: read(True), add_up)) is None:
            return
        if counts[:, 2].any():
            self._link.exchange(lambda: read(False), add_up)
        else:
            before, loaded.run = (
                np.cumsum(counts, axis=0) - counts,
                max(loaded.run, int(counts[:, 0].max())),
            )
            for table, blocks in pending:
                offsets = (
                    before[blocks, 0] + np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
                )
                assert table.lines is not None
                table = replace(table, lines=table.lines + before[blocks, 1])
                self._keep(loaded, table, partition, offsets, self._shards(partition, blocks))

    def _tables(
        self, opened: Input, schema: Schema, partition: int
    ) -> Iterator[tuple[Table, Ints]]:
        if (array := opened.mapped()) is not None:
            for start in range(0, len(array), NPY_ROWS):
                offsets = np.arange(start, min(start + NPY_ROWS, len(array)))
                offsets = offsets[self._is_ours(self._shards(partition, offsets))]
                yield Table.of(frame_of(array[offsets])), offsets
            return
        offset = 0
        for table in filter(None, opened.tables(schema)):
            yield table, np.arange(offset, offset + table.count)
            offset += table.count

    def _keep(
        self, loaded: Loaded, table: Table, partition: int, offsets: Ints, shards: Ints
    ) -> None:
        if not table.count:
            return
        places = places_from(partition, 0, table.count)
        places[:, 1] = offsets
        parsed, ours = extract(table, loaded.schema, places), self._is_ours(shards)
        loaded.rejects += [r for r in parsed.rejects if ours[np.searchsorted(offsets, r.offset)]]
        loaded.new_fields.update(parsed.new_fields)
        rows = np.searchsorted(offsets, parsed.batch.places[:, 1])
        for shard, batch in parsed.batch.split(shards[rows]).items():
            if shard % self._link.size == self._link.rank:
                self._parts[shard].append(batch)

    def _shards(self, partition: int, numbers: Ints) -> Ints:
        """Of these records, or blocks."""
        places = places_from(partition, 0, len(numbers))
        places[:, 1] = numbers
        return shard_of(places, self._settings)

    def _is_ours(self, shards: Ints) -> Mask:
        return np.asarray(shards % self._link.size == self._link.rank)
