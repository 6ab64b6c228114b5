"""Cuts what was read into pieces of a few windows, so that a run can stop between them."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.settings import Settings

MOST_WINDOWS, MOST_RECORDS = 8, 100_000


def pieces(parsed: Parsed, settings: Settings) -> Iterator[Parsed]:
    batch, size = parsed.batch, MOST_WINDOWS * (settings.window_records() or MOST_RECORDS)
    cuts = set(range(0, len(batch), min(size, MOST_RECORDS)))
    if width := settings.window_nanoseconds:
        starts = np.flatnonzero(np.diff(np.maximum.accumulate(batch.times // width))) + 1
        cuts.update(starts[MOST_WINDOWS::MOST_WINDOWS].tolist())
    if len(cuts) <= 1:
        yield parsed
        return
    rejects, offsets = parsed.rejects, batch.places[:, 1]
    for start, end in pairwise([*sorted(cuts), len(batch)]):
        part, count = batch.take(np.arange(start, end)), len(rejects)
        if end < len(batch):
            count = bisect_left(rejects, offsets[end], key=lambda reject: reject.offset)
        missing = int(np.isnan(part.values).sum()) if parsed.missing_values else 0
        skipped = 0 if start else parsed.skipped
        yield Parsed(part, rejects[:count], missing, parsed.new_fields, skipped)
        rejects = rejects[count:]
