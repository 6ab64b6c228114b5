"""Shows several processes, each on its own Unix socket, as one."""

import json
import socket
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from prometheus_client import CollectorRegistry, Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.registry import Collector

from stream_ballgrow.monitor.metrics import exposition
from stream_ballgrow.monitor.server import Response


def fetch(address: Path, path: str) -> Response:
    connection = HTTPConnection("localhost")
    try:
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.settimeout(2)
        connection.sock.connect(str(address))
        connection.request("GET", path)
        reply = connection.getresponse()
        return Response(reply.status, reply.getheader("Content-Type", ""), reply.read())
    except (OSError, HTTPException):
        return Response.json({"doing": "the process is starting, or down"}, 503)
    finally:
        connection.close()


def gather_health(processes: dict[str, Path], path: str) -> Response:
    replies = {name: fetch(address, path) for name, address in processes.items()}
    causes = {name: json.loads(x.body)["doing"] for name, x in replies.items() if x.status != 200}
    return failures(causes)


def failures(causes: dict[str, str]) -> Response:
    return Response.json({"failing": list(causes), "causes": causes}, 503 if causes else 200)


def gather_metrics(processes: dict[str, Path]) -> Response:
    """Every process's series, told apart by a `process` label."""
    up = GaugeMetricFamily(
        "ballgrow_process_up", "Whether a supervised role answers.", labels=["process"]
    )
    families: dict[str, Metric] = {up.name: up}
    for process, address in processes.items():
        reply = fetch(address, "/metrics")
        up.add_metric([process], reply.status == 200)
        for family in (
            text_string_to_metric_families(reply.body.decode()) if reply.status == 200 else ()
        ):
            joined = families.setdefault(
                family.name, Metric(family.name, family.documentation, family.type)
            )
            joined.samples += [
                s._replace(labels={**s.labels, "process": process}) for s in family.samples
            ]

    class Gathered(Collector):
        def collect(self) -> list[Metric]:
            return list(families.values())

    registry = CollectorRegistry()
    registry.register(Gathered())
    return exposition(registry)
