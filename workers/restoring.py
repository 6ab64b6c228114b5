"""Rebuilds a worker's keys, and shows how far that has come in readiness and in `status`."""

import logging
import time
from dataclasses import replace
from functools import partial

from stream_ballgrow.kafka.shift import Restore, Shift
from stream_ballgrow.kafka.state.keys import KeyLog
from stream_ballgrow.kafka.state.store import checkpoint_messages
from stream_ballgrow.roles.checkpoints import ShardCheckpoint
from stream_ballgrow.series.follower import Follower

REPORT_SECONDS = 1.0
"""`status` sees only checkpoints. A restore that is quicker than this writes none."""

log = logging.getLogger("ballgrow")


class KeyRestore:
    def __init__(self, shift: Shift, saved: dict[int, ShardCheckpoint]) -> None:
        self._shift, self._saved = shift, saved
        self._started = self._reported = time.monotonic()
        self._shown = any(one.restored is not None for one in saved.values())

    def run(self, logs: dict[int, KeyLog]) -> dict[int, Follower]:
        store, followers = self._shift.pipeline.store(self._shift.reader), {}
        for done, (number, saved) in enumerate(self._saved.items()):
            followers[number] = logs[number].restore(store, saved.revision, partial(self._at, done))
        if self._shown:
            self._write(None)
        if keys := sum(one.table.used for one in followers.values() if one.table):
            seconds = round(time.monotonic() - self._started, 2)
            log.info("keys restored", extra={"keys": keys, "seconds": seconds})
        return followers

    def _at(self, shards_done: int, share: float) -> None:
        if self._shift.is_over():
            raise Restore
        share = (shards_done + share) / len(self._saved)
        self._shift.metrics.health.report(False, f"restoring keys: {share:.0%}", active=True)
        if time.monotonic() >= self._reported + REPORT_SECONDS:
            self._write(share)

    def _write(self, share: float | None) -> None:
        topics, saved = self._shift.pipeline.topics, self._saved.items()
        messages = [
            message
            for number, one in saved
            for message in checkpoint_messages(
                topics["progress"], number, replace(one, restored=share)
            )
        ]
        self._shift.commit(messages, {(topics["shards"], n): one.offset for n, one in saved})
        self._reported, self._shown = time.monotonic(), True
