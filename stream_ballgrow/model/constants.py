"""The tuning constants of the memory, the score and the threshold. docs/score.md uses them all."""

# The memory
MEMORY_POINTS = 2048
"""The points that the memory is reduced to. The coordinator's time grows with this."""
LESSON_POINTS = 512
"""The most points that stand for one window's quiet records, or for the alerts that wait."""
WARM_UP_RECORDS = 50
"""Fewer records say too little of a spread or a tail. Alerts start after this many."""
FULL = 2.5
"""A point counts for at most this many times the mean, so a flood does not make all else rare."""
FORGOTTEN = 0.05
"""A point that has faded below this weight is dropped: a single record, after three memories."""
REFIT_SHARE, SOONER = 0.1, 16
"""A steady stream gets a new fit once the memory has grown by this share, and one that has had
alerts or a crowded tail so many times sooner. A change that has lasted gets one at once."""
CORE = 0.9
"""The share of any records that is taken to be free of anomalies."""

# What alerted
STRETCH, STRETCHES = 400, 24
"""Alerts wait for 24 stretches of 400 records, and a change that fills half of them is normal.
A young stream's stretches are shorter, since it has much that is normal to learn."""
TIGHT = 0.15
"""A group's radius, as a share of its deviation. It may be a deviation of 1 in any case."""

# The score
LINEAR = 2.0
"""Distances are about linear within this many typical gaps of the median, and then logarithmic."""
LEAST_TYPICAL = 0.125
"""The least typical gap, in standard deviations. One tight regime must not set a feature's unit."""
DRAWS, REPEATS = 16, 12
"""Draws in a group, and groups. A place with under 1/16 of the weight is missed by many."""
RIDGE = 0.01
"""Variance added to each axis before whitening, so that an exact relation has a finite weight."""
MOST_WHITENED = 256
"""Features. Whitening costs their square, and the memory is too small to correlate more."""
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
STEP, RAREST_STEP = 0.5, 1 / 3000
"""No cell is narrower than half a step, if 1 record in 3,000 takes one. A rarer step is news."""
BROKEN = 30.0
"""The deviation of a constant feature that changes, by however little. It is past any limit."""
TAIL = 0.005
"""This share of the memory shapes no cell. Of scores, it is the tail that the limit extends."""

# The threshold
BINS_PER_DOUBLING = 128
"""Scores are counted in bins half a percent wide, which is finer than their own noise."""
HEAVIEST_TAIL = 0.3
"""The greatest power of the fitted tail. One that seems heavier more likely holds anomalies."""
LUCK = 2.0
"""The power grows by this over the root of the records, since a few can look tame by chance."""
CROWDED = 2.0
"""New scores add at most twice their due to the tail, so that anomalies cannot drag it up."""
