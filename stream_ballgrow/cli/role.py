"""What the three role commands have in common."""

import gc
import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import closing

from stream_ballgrow.cli.logs import start_logging
from stream_ballgrow.cli.options import SUPERVISED, Listening, Logging
from stream_ballgrow.cli.terminal import stop_requests
from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.kafka.service import Role, Service, retrying
from stream_ballgrow.kafka.shift import Shift
from stream_ballgrow.kafka.state.opening import Request, open_pipeline
from stream_ballgrow.kafka.watch import Watch
from stream_ballgrow.monitor.metrics import Metrics
from stream_ballgrow.monitor.server import listening, reachable
from stream_ballgrow.monitor.view import page_routes

log = logging.getLogger("ballgrow")


def run_role(
    role: str,
    start: Callable[[Shift], Role],
    request: Request,
    options: tuple[Connection, Listening, Logging],
    page_url: str | None = None,
) -> None:
    connection, watch, logs = options
    start_logging(role, logs.log_level, connection)
    # Each poll makes enough objects to start a full garbage collection. Freezing what is loaded
    # now keeps those collections from scanning the libraries every time.
    gc.freeze()
    metrics = Metrics(role)
    routes = metrics.routes()
    with (
        stop_requests() as stop,
        closing(Cluster(connection)) as cluster,
        listening(watch.listen, routes) as url,
    ):
        metrics.incidents.page_url = page_url or reachable(url)
        if os.environ.get(SUPERVISED):
            threading.Thread(target=_stop_with_supervisor, args=(stop,), daemon=True).start()
        log.info("starting", extra={"pipeline": connection.name, "listening": url})
        if pipeline := retrying(
            lambda: open_pipeline(cluster, connection.name, request), stop, metrics.health
        ):
            if role == "coordinator":
                routes |= page_routes(Watch(pipeline, connection).view)
            Service(role, start, pipeline, metrics, stop).run()
    log.info("stopped")


def _stop_with_supervisor(stop: threading.Event) -> None:
    """The supervisor holds the other end of standard input, which closes however it ends."""
    os.read(sys.stdin.fileno(), 1)
    stop.set()
