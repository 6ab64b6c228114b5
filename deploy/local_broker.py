"""A real Apache Kafka on 127.0.0.1, from its Maven artifacts: for tests, and for trying things out.

Needs Java 17 and Maven. As a program it runs one broker until Ctrl-C, and then deletes its data.
"""

import argparse
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

POM = Path(__file__).with_name("kafka") / "pom.xml"
CLUSTER_ID = "YmFsbGdyb3ctbG9jYWwtMQ"
START_SECONDS = 120


class NoBroker(Exception):
    """The message says what is missing."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def jars(pom: Path = POM) -> Path:
    """The folder of the jars that `pom` lists, fetched on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "stream-ballgrow")
    folder = cache / f"{pom.parent.name}-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if not shutil.which("java") or not (folder.is_dir() or shutil.which("mvn")):
        raise NoBroker("it needs Java 17 and Maven: apt-get install default-jre-headless maven")
    if not folder.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        draft = tempfile.mkdtemp(dir=cache)
        goal = ["dependency:copy-dependencies", f"-DoutputDirectory={draft}"]
        done = subprocess.run(
            ["mvn", "-q", "-B", "-f", str(pom), *goal], capture_output=True, text=True
        )
        if done.returncode:
            shutil.rmtree(draft)
            raise NoBroker(f"Maven could not fetch {pom.parent.name}:\n{done.stdout[-2000:]}")
        try:
            Path(draft).rename(folder)
        except OSError:
            shutil.rmtree(draft)
            if not folder.is_dir():  # If it is, another process was quicker.
                raise
    return folder


class LocalKafka:
    """Brokers that are also the controllers. `extra` is added to every node's settings."""

    def __init__(
        self, ports: list[int], extra: dict[str, str] | None = None, pom: Path = POM
    ) -> None:
        self.ports, self.class_path = ports, [f"{jars(pom)}/*"]
        self.address = ",".join(f"127.0.0.1:{port}" for port in ports)
        self.folder = Path(tempfile.mkdtemp(prefix="ballgrow-kafka-"))
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        controllers = [free_port() for _ in ports]
        copies = str(min(3, len(ports)))
        for node, port in enumerate(ports):
            settings = {
                "process.roles": "broker,controller",
                "node.id": str(node),
                "controller.quorum.voters": ",".join(
                    f"{n}@127.0.0.1:{p}" for n, p in enumerate(controllers)
                ),
                "controller.listener.names": "CONTROLLER",
                "inter.broker.listener.name": "PLAINTEXT",
                "log.dirs": str(self.folder / f"data-{node}"),
                "offsets.topic.replication.factor": copies,
                "transaction.state.log.replication.factor": copies,
                "transaction.state.log.min.isr": str(max(1, int(copies) - 1)),
                # Smaller and quicker than production's defaults.
                "offsets.topic.num.partitions": "3",
                "transaction.state.log.num.partitions": "3",
                "group.initial.rebalance.delay.ms": "0",
                "group.min.session.timeout.ms": "1000",
                "log.cleaner.dedupe.buffer.size": "16777216",
                **(extra or {}),
            }
            listeners = f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controllers[node]}"
            settings["listeners"] = ",".join(filter(None, [listeners, settings.get("listeners")]))
            self._config(node).write_text(
                "".join(f"{key}={value}\n" for key, value in settings.items())
            )

    def __enter__(self) -> Self:
        try:
            for node in range(len(self.ports)):
                tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={CLUSTER_ID}", "-c"]
                if self._java(node, tool).wait():
                    raise NoBroker(f"Kafka could not format its storage:\n{self._log_tail(node)}")
            # A quorum needs all of them started before any is ready.
            for node in range(len(self.ports)):
                self.start(node)
            for node in range(len(self.ports)):
                self.wait_until_up(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in list(self._processes):
            self.kill(node)
        shutil.rmtree(self.folder)

    def start(self, node: int) -> None:
        self._processes[node] = self._java(node, ["kafka.Kafka"])

    def kill(self, node: int) -> None:
        process = self._processes.pop(node)
        process.kill()
        process.wait()

    def wait_until_up(self, node: int) -> None:
        deadline = time.monotonic() + START_SECONDS
        while "Kafka Server started" not in self._log(node).read_text(errors="replace"):
            if self._processes[node].poll() is not None or time.monotonic() > deadline:
                raise NoBroker(
                    f"Kafka did not start. Is port {self.ports[node]} free?\n{self._log_tail(node)}"
                )
            time.sleep(0.1)

    def _java(self, node: int, main: list[str]) -> subprocess.Popen[bytes]:
        java = [
            "java",
            "-Xmx768m",
            "-XX:+UseSerialGC",
            "-XX:TieredStopAtLevel=1",
            "-cp",
            ":".join(self.class_path),
        ]
        with self._log(node).open("wb") as log:
            command = [*java, *main, str(self._config(node))]
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _config(self, node: int) -> Path:
        return self.folder / f"node-{node}.properties"

    def _log(self, node: int) -> Path:
        return self.folder / f"node-{node}.log"

    def _log_tail(self, node: int) -> str:
        return self._log(node).read_text(errors="replace")[-1500:]


def run_until_stopped(start: Callable[[int], Any], usual_port: int, about: str | None) -> None:
    """A command for a local server. `start` gives a context manager that has an `address`."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--port", type=int, default=usual_port)
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with start(port) as server:
            print(
                f"It is up at {server.address}. Ctrl-C stops it and deletes its data.", flush=True
            )
            signal.pause()
    except NoBroker as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    run_until_stopped(lambda port: LocalKafka([port]), 9092, __doc__)
