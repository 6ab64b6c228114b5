"""Cuts what was read into pieces of a few windows, so that a run can stop between them."""

from collections.abc import Iterator

import numpy as np

from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.settings import Settings

MOST_WINDOWS, MOST_RECORDS = 8, 100_000


def pieces(parsed: Parsed, settings: Settings) -> Iterator[Parsed]:
    batch, size = parsed.batch, MOST_WINDOWS * (settings.window_records() or MOST_RECORDS)
    cuts = set(range(0, len(batch), min(size, MOST_RECORDS))[1:])
    if width := settings.window_nanoseconds:
        starts = np.flatnonzero(np.diff(np.maximum.accumulate(batch.times // width))) + 1
        cuts.update(starts[MOST_WINDOWS::MOST_WINDOWS].tolist())
    for offset, row in batch.places[sorted(cuts), 1:].tolist():
        piece, parsed = parsed.cut(offset, row)
        yield piece
    yield parsed
