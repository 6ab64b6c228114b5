"""The tuning constants of the memory, the score and the threshold. docs/score.md uses them all."""

# The memory
MEMORY_POINTS = 2048
"""The points that the memory is reduced to. The coordinator's time grows with this."""
LESSON_POINTS = 512
"""The most points that stand for one window's quiet records, over all shards."""
FIRST_RECORDS = 8192
"""The most records taken from a window that no model has scored. They must show a tail."""
WARM_UP_RECORDS = 50
"""Alerts start after this many records. Fewer say too little about a feature's spread."""
FULL = 2.5
"""A point counts for at most this many times the mean, so a flood does not make all else rare."""
IDLE_POINTS = 512
"""The points kept for cells that get no new records. They must still show their spread."""
FORGOTTEN = 0.05
"""A point that has faded below this weight is dropped: a single record, after three memories."""
REFIT_SHARE, REFIT_RECORDS, UNUSUAL = 0.1, 1000, 0.03
"""Refit once the memory has grown by a tenth, or after 1,000 records if 3% are in the tail."""
CORE = 0.9
"""The share of any records that is taken to be free of anomalies."""
FIRST_STRETCHES = 48
"""The first records are cut into this many stretches. What is in 12 of them is normal."""
SLICES, SLICE_POINTS = 8, 128
"""A core record has close company in each of 8 parts of the time. A burst has it in one or two."""
FIRST_ROUNDS, FIRST_SHARE = 4, 5e-5
"""The first memory grows from its core in 4 rounds, each out to the limit for this share."""

# What alerted
STRETCH = 400
"""Records in a stretch. The alerts of one stretch count as one sighting, however many they are."""
YOUNG = 24
"""A young stream is cut into this many stretches, since it has much that is normal to learn."""
LASTING, LOOK_BACK = 12, 20
"""A change is normal once seen in 12 of 20 stretches. Episodes that come and go fill fewer."""
STRETCH_POINTS = 24
"""The most alerts that are kept of a stretch. It bounds the waiting points in a flood."""
ALIKE = 0.7
"""Two alerts are alike if their distance is under this share of the first one's deviation."""
LONE = 0.02
"""Alerts that fill at most this share of their stretch are blips, and no episode."""

# The score
LINEAR = 2.0
"""Distances are about linear within this many typical gaps of the median, and then logarithmic."""
LEAST_TYPICAL = 0.125
"""The least typical gap, in standard deviations. One tight regime must not set a feature's unit."""
DRAWS, REPEATS = 16, 12
"""Draws in a group, and groups. A place with under 1/16 of the weight is missed by many."""
RIDGE = 0.01
"""Variance added to each axis before whitening, so that an exact relation has a finite weight."""
HALF_RARE = 3.0
"""The distance, in usual distances, at which rarity is halfway from 1 to 2."""
CELLS, CELL_RECORDS = 48, 8
"""The most cells, and the least weight of one. A stray record must not vouch for the next."""
TOUCH = 5.0
"""Pieces this many of their spreads apart touch. Slices of an even spread are 3.5 apart."""
BORROWED = 6.0
"""A cell of n points adds 6/n of a cell's mean variance to its own: few points understate it."""
NARROWEST = 0.02
"""The least spread of a cell, in standard deviations. Ties must not make a cell look exact."""
STEP, RAREST_STEP = 0.5, 0.0005
"""No cell is narrower than half a step, if 1 record in 2,000 takes one. A rarer step is news."""
BROKEN = 30.0
"""The deviation of a constant feature that changes, by however little. It is past any limit."""
USUAL = 0.995
"""The quantile of the memory's deviations that counts as 1. Below it, rarity ranks better."""

# The threshold
BINS_PER_DOUBLING = 128
"""Scores are counted in bins half a percent wide, which is finer than their own noise."""
APART = 2.0
"""What lies this factor beyond all the rest is an anomaly, and is set aside."""
TAIL_RECORDS, TAIL = 60, 0.005
"""The fitted tail holds at least this many records and this share, for a steady estimate."""
HEAVIEST_TAIL = 0.3
"""The greatest power of the fitted tail. One that seems heavier more likely holds anomalies."""
LUCK = 2.0
"""The power grows by this over the root of the records, since a few can look tame by chance."""
CROWDED = 2.0
"""New scores add at most twice their due to the tail, so that anomalies cannot drag it up."""
