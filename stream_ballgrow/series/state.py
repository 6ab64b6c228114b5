"""What is kept of a key, as rows of fixed size. A row of zeros is a key with no past.

These rows are stored as they are, so any change to them is a new format. A field that is added is 0
in the rows of earlier formats.
"""

import numpy as np

from stream_ballgrow.series import evidence, limit, traits
from stream_ballgrow.series.forecast import cycle, level, period, scale

KEY = np.dtype(
    [
        ("hash", "<i8"),
        ("seen", "<i8"),  # The shard's count of records at this key's last one.
        ("count", "<i8"),
        ("place", "<i8", (3,)),  # Of the last record.
        ("time", "<i8"),  # The newest, and that of the last record.
        ("last_time", "<i8"),
        ("heard", "<i8"),  # The stream time of the last, and of the first. 0 if it is not known.
        ("born", "<i8"),
        ("steps", "<i8"),  # Since the first record, with gaps counted.
        ("step", "<f4"),  # Seconds.
        ("gap", "<f4"),  # Seconds between the last two records.
        ("on_beat", "<f4"),  # The share of recent gaps that were one step.
        ("pauses", "<f4", (2,)),  # The two longest gaps. They fade.
        ("pace", "<f4"),  # The mean gap, steady or not.
        ("lapsing", "?"),  # Some feature is stuck or silent.
        ("steady", "?"),
        ("cycled", "?"),  # It has written to its bins.
        ("zoned", "?"),  # Its cycles follow the local clock. Those of format 2 stay on UTC.
        *limit.FIELDS,
        *evidence.KEY_FIELDS,
        *traits.KEY_FIELDS,
    ],
    align=True,
)

RUN = np.dtype(
    [
        ("last", "<f8"),
        ("since", "<i8"),  # The time of its first record, or else the stream time.
        ("length", "<i4"),  # Records in a row with that value, or with none.
        ("changes", "<i4"),
        ("longest", "<f4", (2, 2)),  # The two longest runs of one value, and of none. They fade.
    ],
    align=True,
)
"""One for each feature of a key, as are the next two."""

TOTAL = np.dtype(
    [
        ("last", "<f8"),
        ("waited", "<f4"),  # Seconds since then.
        ("rise", "<f4"),  # The last one.
        ("evidence", "<i2"),  # That it is a counter.
        ("drops", "u1"),  # Large falls that were no reset, less those that were.
        ("known", "?"),
        ("counter", "?"),
        ("behind", "?"),  # A record has come with an earlier time since.
    ]
)

_SCORE = [
    ("recent", "<f4", (4,)),  # The short mean of each forecast's error, in scales.
    ("term", "<f4"),  # The feature's part of its key's score.
    ("absent", "<f4"),  # Records of its key since its last value.
    ("longest_absence", "<f4"),
]
_PARTS = level, scale, cycle, period, evidence, traits
_FIELDS = [*_SCORE, *(field for part in _PARTS for field in part.FIELDS)]
# The widest first, so that there is no padding.
LEVEL = np.dtype(sorted(_FIELDS, key=lambda field: -np.dtype(str(field[1])).itemsize), align=True)

BINS = cycle.STARTS[-1] + scale.HOURS
"""For each feature of a key: those of its cycles, and then those of its hourly scale."""
