"""Names for the array types that the project passes around."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Points = NDArray[np.float32]
"""Centred and scaled records, C-contiguous and finite: what the fast kernel takes."""
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.void]
"""An array with named fields."""


def plain_array(array: Any) -> NDArray[Any]:
    """With masked cells as missing values. `np.asarray` would show what lies under the mask."""
    if not np.ma.isMaskedArray(array):
        return np.asarray(array)
    if array.dtype.kind in "biufO" and np.ma.is_masked(array):
        return np.where(array.mask, np.nan, array.data)
    return np.asarray(array.filled())  # With "N/A" for text, and NaT for times.


def match_columns(old: Sequence[str], new: Sequence[str]) -> Ints:
    """For each of `new`, its place among `old`, or -1."""
    places = {name: at for at, name in enumerate(old)}
    return np.array([places.get(name, -1) for name in new], np.int64)


def pick_columns(array: NDArray[Any], columns: Ints, fill: Any) -> NDArray[Any]:
    """Along the last axis. `columns` is as `match_columns` gives it, and a new one gets `fill`."""
    picked = array.take(columns, axis=-1)
    picked[..., columns < 0] = fill
    return picked
