"""Records that cannot be read, and why."""

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import NamedTuple

from stream_ballgrow.records.limits import MAX_RECORD_BYTES


class Cause(StrEnum):
    """For programs and for a metric's label. The released schema lists these, so none is added."""

    NOT_A_NUMBER = auto()
    EMPTY = auto()
    TOO_LARGE = auto()
    UNDECODABLE = auto()
    WRONG_SHAPE = auto()
    BAD_TIME = auto()
    EXPIRED = auto()
    OTHER = auto()


class Fault(NamedTuple):
    """What is wrong with a record."""

    cause: Cause
    reason: str
    """For people."""


TOO_LONG = Fault(Cause.TOO_LARGE, f"the record is over the limit of {MAX_RECORD_BYTES:,} bytes")


class Unreadable(Exception):
    """Raised with the fault of one record."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(cause, reason)
        self.fault = Fault(cause, reason)


@dataclass(frozen=True)
class Reject:
    """A fault, with the record's place. These are the fields of the published result."""

    partition: int
    offset: int
    row: int
    reason: str
    text: str
    """The start of the record."""
    line: int | None
    cause: Cause
