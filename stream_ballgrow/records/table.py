"""What every format decodes to, and the schema that says which columns to take from it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from stream_ballgrow.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Schema:
    """Chosen from the first records, and then fixed."""

    features: tuple[str, ...]
    carried: tuple[str, ...]
    """Columns that travel with a record, as text."""
    left_out: dict[str, str]
    """Every column that is not a feature, with the reason."""
    time: tuple[str, ...] = ()
    """One column, or a date and a clock."""
    time_format: str | None = None
    label: str | None = None
    missing: tuple[str, ...] = ()
    watched: tuple[str, ...] = ()
    """Columns that were empty, and might yet turn out to be numbers."""
    width: int | None = None
    """The length of a record that is a JSON array."""

    @property
    def known(self) -> frozenset[str]:
        return frozenset([*self.features, *self.left_out])

    @property
    def wanted(self) -> frozenset[str]:
        return frozenset([*self.features, *self.carried, *self.time, *self.watched])


@dataclass(frozen=True)
class Table:
    """Some records, decoded. Those in `faults` have no row in `frame`."""

    frame: pl.DataFrame
    count: int
    faults: dict[int, str] = field(default_factory=dict)
    text: Callable[[int], str] = lambda _: ""
    """A record as it was written."""
    lines: Ints | None = None
    decimal: str = "."
    width: int | None = None
    features: Floats | None = None
    """The schema's features, if they are already in rows. `frame` then has the other columns."""

    @staticmethod
    def of(frame: pl.DataFrame) -> "Table":
        return Table(frame, len(frame), text=lambda i: frame[i].write_ndjson().strip())

    @property
    def positions(self) -> Ints:
        """For each row of `frame`, which record it is."""
        return np.delete(np.arange(self.count), list(self.faults))


def column_names(cells: Iterable[str]) -> list[str]:
    """Trimmed and distinct: a blank name is `x` and its place, and a repeat gets `_2`, `_3`..."""
    names = [cell.strip(" \t\n\u00a0\ufeff") or f"x{i}" for i, cell in enumerate(cells)]
    taken, seen = set(names), dict[str, int]()
    for i, name in enumerate(names):
        seen[name] = seen.get(name, 0) + 1
        if seen[name] > 1:
            while f"{name}_{seen[name]}" in taken:
                seen[name] += 1
            names[i] = f"{name}_{seen[name]}"
            taken.add(names[i])
    return names
