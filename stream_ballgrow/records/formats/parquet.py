"""Parquet files."""

from collections.abc import Iterator
from typing import IO, Any

from stream_ballgrow.records.formats.arrow import frames_of
from stream_ballgrow.records.formats.interface import Input, InputStream
from stream_ballgrow.records.limits import SLICE_CELLS


def read(stream: InputStream) -> Input | None:
    if not stream.head.startswith(b"PAR1"):
        return None
    return stream.as_frames("Parquet", lambda file: frames_of("Parquet", _batches(file)))


def _batches(file: IO[bytes]) -> Iterator[Any]:
    from pyarrow import parquet

    source = parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 20)
    yield from source.iter_batches(max(1, SLICE_CELLS // max(1, len(source.schema))))
