"""Joins the ranks of an `mpiexec` job."""

import os
from collections.abc import Callable
from typing import TypeVar

from stream_ballgrow.errors import BallgrowError, InputError

T = TypeVar("T")
U = TypeVar("U")

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def launched_rank() -> int | None:
    """This process's rank if an MPI launcher started it. Known without loading MPI."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


class Ranks:
    """An error travels in place of an answer, so that no rank waits for one that has failed."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"Under mpiexec, mpi4py is needed: pip install 'stream-ballgrow[mpi]'. ({error})"
            ) from None
        self._world = MPI.COMM_WORLD
        self.rank, self.size = self._world.Get_rank(), self._world.Get_size()

    def exchange(self, local: Callable[[], T], combine: Callable[[list[T]], U]) -> U:
        answers = self._world.gather(self._attempt(local))
        outcome: U | Exception | None = None
        if answers is not None:
            failure = next((answer for answer in answers if isinstance(answer, Exception)), None)
            outcome = self._attempt(lambda: combine(answers)) if failure is None else failure
        result: U | Exception = self._world.bcast(outcome)
        if isinstance(result, Exception):
            raise result
        return result

    def _attempt(self, step: Callable[[], T]) -> T | Exception:
        try:
            return step()
        except Exception as error:
            kind = InputError if isinstance(error, InputError) else BallgrowError
            known = isinstance(error, BallgrowError | OSError)
            return kind(f"On rank {self.rank}: {error if known else repr(error)}")
