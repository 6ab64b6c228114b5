"""What is kept of a key, as rows of fixed size. A row of zeros is a key with no past.

These rows are stored as they are, so any change to them is a new format. A field that is added is 0
in the rows of earlier formats.
"""

import numpy as np

KEY = np.dtype(
    [
        ("hash", "<i8"),
        ("seen", "<i8"),  # The shard's count of records at this key's last one.
        ("count", "<i8"),
        ("place", "<i8", (3,)),  # Of the last record.
        ("time", "<i8"),  # The newest, and that of the last record.
        ("last_time", "<i8"),
        ("heard", "<i8"),  # When a silence would have begun: `time`, unless its clock was wrong.
        ("steps", "<i8"),  # Since the first record, with gaps counted.
        ("bin", "<i8"),  # Of the cycle, counted from 1970.
        ("missed_until", "<i8"),  # The stream's time when it last missed a step.
        ("odd_from", "<f8"),  # What was expected of the feature that last alerted, and its value.
        ("odd_to", "<f8"),
        ("odd", "<i2"),  # 1 + that feature, until it has come back. Else 0.
        ("streak", "<i2"),  # Records in a row that stayed there; or came back, if negative.
        ("step", "<f4"),  # Seconds.
        ("gap", "<f4"),  # Seconds between the last two records.
        ("on_beat", "<f4"),  # The share of recent gaps that were one step.
        ("pauses", "<f4", (2,)),  # The two longest gaps. They fade.
        ("lately", "<f4"),  # The running mean of its log scores.
        ("missed", "<i4"),  # Steps since its last record in which the stream went on.
        ("silent", "<i4"),  # 1 + the window since which it has been. Else 0.
        ("lapsing", "?"),  # Some feature is stuck or silent.
        ("steady", "?"),
        ("cycled", "?"),  # It has written to its bins.
    ],
    align=True,
)

RUN = np.dtype(
    [
        ("last", "<f8"),
        ("length", "<i4"),  # Records in a row with that value, or with none.
        ("changes", "<i4"),
        ("lapsed", "<i4"),  # 1 + the window since which this run has been too long. Else 0.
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

LEVEL = np.dtype(
    [
        ("mean", "<f8"),
        ("recent", "<f8"),
        ("base", "<f8"),  # What the bins are measured from. It follows trends and lasting shifts.
        ("climb", "<f8"),  # How far the present trend has taken it.
        ("last", "<f8"),
        ("count", "<i4"),
        ("cycle_count", "<i4"),
        ("spreads", "<f4", (3,)),  # About the trend line, the recent level and the cycle.
        ("grain", "<f4"),  # The least change.
        ("blip", "<f4"),  # The greatest gap to the level before, and within, the present far run.
        ("rising", "<f4"),
        ("shift", "<f4"),  # The recent mean gap in that run.
        ("slope", "<f4"),  # In a second.
        ("age", "<f4"),  # The mean age of the values, in seconds, and the spread of their ages.
        ("age_spread", "<f4"),
        ("recent_cycle", "<f4"),
        ("previous", "<f4"),  # The last record's residual from the level.
        ("visit", "<f4", (2, 2)),  # The mean and count so far in the open daily and weekly bins.
        ("peak", "<f4"),  # The greatest gap to the level in the open daily bin, if it is a peak.
        ("week_worth", "<f4", (2,)),  # Sums for the share of the weekly bins that comes true.
        ("day_sum", "<f4"),  # Over the daily bins that have been visited, and their number.
        ("pulled", "<f4"),  # How far a jump has moved the recent level, and for how many records.
        ("day_bins", "<i2"),
        ("pulled_for", "u1"),
        ("anchored", "?"),  # A whole cycle has passed, so `base` may move.
        ("void", "u1"),  # 1 if the first cycle was a trend, so that its visits do not count.
        ("far", "<i2"),  # Records in a row that were far from the level.
        ("peak_length", "u1"),
        ("changes", "u1"),
        ("away", "u1"),  # Records in a row that only the grain kept near the level.
        ("cycles", "?"),  # The cycle predicts it much better than the level does.
    ],
    align=True,
)

BIN = np.dtype(
    [
        ("usual", "<f4"),
        ("peak", "<i2"),  # On earlier days, on a log scale.
        ("repeats", "u1"),  # Days with such a peak, less those without.
        ("lasts", "?"),  # The peak was more than a blip.
        ("visits", "u1"),
    ]
)
"""One for each feature of a key and each bin: first those of a day, then those of a week."""

DAY_BINS, WEEK_BINS = 288, 168
"""Five minutes and an hour. Another `--season` takes the day's place."""
BINS = DAY_BINS + WEEK_BINS
NO_BIN = -(2**63)
