"""The shards of a one-shot fit (the paper's sites), and their link to its coordinator."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from stream_ballgrow.records.batch import Batch

T = TypeVar("T")
U = TypeVar("U")


class Link(Protocol):
    rank: int
    size: int

    def exchange(self, local: Callable[[], T], combine: Callable[[list[T]], U]) -> U:
        """Run `local` on every rank, and `combine` on rank 0. All get its result, or any error."""


class Alone:
    rank, size = 0, 1

    def exchange(self, local: Callable[[], T], combine: Callable[[list[T]], U]) -> U:
        return combine([local()])


@dataclass(frozen=True)
class Shards:
    """This rank's shards that hold records, each in order of place."""

    batches: dict[int, Batch]
    link: Link
    map: Callable[[Callable[[int], object], Iterable[int]], Iterable[object]] = map
    """An executor's `map` runs the shards on threads."""
    run: int = 1
    """The most consecutive records that were dealt to a shard together."""

    def round(self, work: Callable[[int], T], combine: Callable[[list[T]], U]) -> U:
        """`combine` gets every shard's answer in order of shard, however they lie on the ranks."""

        def local() -> list[tuple[int, T]]:
            answers: dict[int, T] = {}
            list(self.map(lambda shard: answers.setdefault(shard, work(shard)), self.batches))
            return list(answers.items())

        def merge(ranks: list[list[tuple[int, T]]]) -> U:
            answers = dict(pair for rank in ranks for pair in rank)
            return combine([answers[shard] for shard in sorted(answers)])

        return self.link.exchange(local, merge)
