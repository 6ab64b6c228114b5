"""Keeps the roles running as child processes, and shows them at one address."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from stream_ballgrow.cli.options import SUPERVISED
from stream_ballgrow.errors import BallgrowError, InputError
from stream_ballgrow.monitor.gather import failures, gather_health, gather_metrics
from stream_ballgrow.monitor.metrics import Health
from stream_ballgrow.monitor.server import Response, Routes

STOP_SECONDS = 20
SOON_SECONDS, MOST_CRASHES = 60, 5
log = logging.getLogger("ballgrow")
_MODULES = {
    "dispatcher": ["stream_ballgrow.workers", "dispatcher"],
    "worker": ["stream_ballgrow.workers", "worker"],
    "coordinator": ["stream_ballgrow.coordinator"],
}


@dataclass
class Child:
    role: str
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0
    due: float = 0.0
    pause: float = 0.25
    crashes: int = 0
    """In a row, each soon after its start. A kill is no crash."""


class Supervisor:
    def __init__(self, options: dict[str, str], watched: bool) -> None:
        # Options travel in the environment, which unlike arguments other users cannot read.
        inherited = {name: value for name, value in os.environ.items() if name != "BALLGROW_LISTEN"}
        self._environment = inherited | options | {SUPERVISED: "1"}
        self._watched, self.health = watched, Health()
        self._folder = tempfile.TemporaryDirectory(prefix="ballgrow-")
        self._children: dict[str, Child] = {}

    def routes(self) -> Routes:
        return {
            "/metrics": lambda: gather_metrics(self._sockets()),
            "/healthz": lambda: gather_health({}, "/healthz"),
            "/readyz": self._readiness,
        }

    def _readiness(self) -> Response:
        if not self._children:
            return failures({"serve": self.health.doing})
        return gather_health(self._sockets(), "/readyz")

    def run(
        self, workers: int, url: str | None, page_url: str | None, stop: threading.Event
    ) -> None:
        self._environment["BALLGROW_PAGE_URL"] = page_url or ""
        self._children = {
            "dispatcher": Child("dispatcher"),
            "coordinator": Child("coordinator"),
            **{f"worker-{number}": Child("worker") for number in range(workers)},
        }
        log.info("starting", extra={"workers": workers, "listening": url})
        while not stop.wait(0.1):
            for name, child in self._children.items():
                self._tend(name, child)

    def close(self) -> None:
        running = [child.process for child in self._children.values() if child.process]
        for process in running:
            process.terminate()
        deadline = time.monotonic() + STOP_SECONDS
        for process in running:
            try:
                process.communicate(timeout=max(deadline - time.monotonic(), 0.1))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._folder.cleanup()

    def _tend(self, name: str, child: Child) -> None:
        now = time.monotonic()
        if child.process and (status := child.process.poll()) is not None:
            child.process.communicate()
            child.process = None
            if status == 2:
                raise InputError(f"The {child.role} cannot run, for the reason above.")
            soon = now < child.started + SOON_SECONDS
            child.crashes = child.crashes + 1 if soon and status > 0 else 0
            if child.crashes == MOST_CRASHES:
                raise BallgrowError(f"The {child.role} fails at every start, for the reason above.")
            child.pause = min(2 * child.pause, 10) if soon else 0.25
            child.due = now + child.pause
            log.error(
                "a role died", extra={"child": name, "status": status, "restart_in": child.pause}
            )
        if child.process is None and now >= child.due:
            self._socket(name).unlink(missing_ok=True)
            listen = {"BALLGROW_LISTEN": f"unix:{self._socket(name)}"} if self._watched else {}
            # Give the child its own session. Otherwise Ctrl-C would reach it directly, and the
            # signal from close() would count as a second one.
            child.process = subprocess.Popen(
                [sys.executable, "-P", "-m", *_MODULES[child.role]],
                env=self._environment | listen,
                stdin=subprocess.PIPE,
                start_new_session=True,
            )
            child.started = now
            log.info("started a role", extra={"child": name, "child_pid": child.process.pid})

    def _socket(self, name: str) -> Path:
        return Path(self._folder.name, name)

    def _sockets(self) -> dict[str, Path]:
        return {name: self._socket(name) for name in self._children}
