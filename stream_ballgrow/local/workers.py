"""Some shards' workers, side by side in one process."""

import io
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from stream_ballgrow.local.pipe import Buffers, Pipe
from stream_ballgrow.model.model import Model
from stream_ballgrow.roles.messages import KeyChanges, Seal, ShardBatch
from stream_ballgrow.roles.progress import ShardProgress
from stream_ballgrow.roles.worker import Reply, Worker
from stream_ballgrow.settings import Settings
from stream_ballgrow.wire.container import frame_bytes

LARGE_BYTES = 16 << 10
"""An array of this size is sent from where it lies, so it must not change afterwards."""


@dataclass(frozen=True)
class KeysWanted:
    """A shard answers this with its whole table, as `KeyChanges`, or with itself if it has none."""

    shard: int


ToWorker = ShardBatch | Seal | Model | KeyChanges | KeysWanted
FromWorker = Reply | KeysWanted


@dataclass(frozen=True)
class Assignment:
    """The first message to a worker process."""

    settings: Settings
    shards: tuple[int, ...]
    warm_start: bool
    all_scores: bool


class WorkerGroup:
    def __init__(self, assignment: Assignment) -> None:
        settings = assignment.settings
        start = ShardProgress.initial(settings, warm_start=assignment.warm_start)
        self._workers = {
            shard: Worker(settings, shard, start, assignment.all_scores)
            for shard in assignment.shards
        }

    def receive(self, messages: Sequence[ToWorker]) -> Iterator[list[FromWorker]]:
        """The replies in two lots: first all that the coordinator is waiting for."""
        yield [out for message in messages for out in self._take(message)]
        yield [out for worker in self._workers.values() for out in worker.score_arrivals()]

    def _take(self, message: ToWorker) -> Sequence[FromWorker]:
        if isinstance(message, Model):
            return [out for worker in self._workers.values() for out in worker.advance(message)]
        worker = self._workers[message.shard]
        if isinstance(message, KeyChanges):
            worker.follower.restore(message.entry.rows)
            return []
        if not isinstance(message, KeysWanted):
            return worker.advance(message)
        if (table := worker.follower.table) is None:
            return [message]
        return [KeyChanges.of_start(message.shard, table.everything())]


def dump(value: Assignment | Sequence[ToWorker | FromWorker | float]) -> Buffers:
    """For the pipe between a run's own processes. Nothing on it is stored, so it needs no form.

    Messages go several at a time, as each write wakes a thread, which costs more than the bytes.
    """
    file, large = io.BytesIO(), list[memoryview]()

    def keep_inside(buffer: pickle.PickleBuffer) -> bool:
        if not (small := buffer.raw().nbytes < LARGE_BYTES):
            large.append(buffer.raw())
        return small

    pickler = pickle.Pickler(file, pickle.HIGHEST_PROTOCOL, buffer_callback=keep_inside)
    pickler.dispatch_table = _REDUCERS
    pickler.dump(value)
    return [file.getvalue(), *large]


def load(parts: list[bytearray]) -> Any:
    return pickle.loads(parts[0], buffers=parts[1:])


def _read_frame(data: bytes) -> pl.DataFrame:
    return pl.read_ipc_stream(data)


def _reduce_array(array: np.ndarray[Any, Any]) -> Any:
    """numpy's own way pickles the dtype as an object, and rebuilds each array in Python."""
    if array.flags.carray and array.size and array.dtype.kind in "fiub":
        return np.ndarray, (array.shape, array.dtype.str, pickle.PickleBuffer(array.data))
    return array.__reduce_ex__(pickle.HIGHEST_PROTOCOL)


_REDUCERS: dict[type, Callable[[Any], Any]] = {
    np.ndarray: _reduce_array,
    pl.DataFrame: lambda frame: (_read_frame, (frame_bytes(frame),)),
}


def serve_pipe(pipe: Pipe) -> None:
    """Each lot of replies ends with the seconds that it took."""
    shards = WorkerGroup(load(pipe.receive()))
    while True:
        messages, started = load(pipe.receive()), time.perf_counter()
        for replies in filter(None, shards.receive(messages)):
            pipe.send(dump([*replies, time.perf_counter() - started]))
            started = time.perf_counter()
