"""Runs a real role, which kills or freezes itself just after a chosen step of a transaction."""

import os
import signal
import sys

from stream_ballgrow.coordinator.command import main
from stream_ballgrow.workers.commands import dispatcher_main, worker_main

from stream_ballgrow.kafka.client.writing import Transactions

role, step, passes, name = [*sys.argv[1:], "SIGKILL"][:4]
real, left = getattr(Transactions, step), int(passes)


def fatal(*arguments):
    global left
    real(*arguments)
    if (left := left - 1) == -1:
        os.kill(os.getpid(), signal.Signals[name])


setattr(Transactions, step, fatal)
del sys.argv[1:]
{"dispatcher": dispatcher_main, "worker": worker_main, "coordinator": main}[role]()
