"""`ballgrow serve`."""

from contextlib import closing

from stream_ballgrow.cli.options import Logging, Running, as_environment
from stream_ballgrow.cli.terminal import stop_requests
from stream_ballgrow.kafka.client.options import (
    Connection,
    Creation,
    SchemaOptions,
    Scoring,
    SourceTopic,
)
from stream_ballgrow.settings import Columns, Settings


def serve(
    topic: SourceTopic,
    connection: Connection,
    settings: Settings,
    columns: Columns,
    schemas: SchemaOptions,
    scoring: Scoring,
    creation: Creation,
    running: Running,
    logs: Logging,
) -> None:
    """Run every role on Kafka, and restart any that dies."""
    from stream_ballgrow.cli.logs import start_logging
    from stream_ballgrow.cli.supervisor import Supervisor
    from stream_ballgrow.kafka.client.cluster import Cluster
    from stream_ballgrow.kafka.registry import open_schemas
    from stream_ballgrow.kafka.service import retrying
    from stream_ballgrow.kafka.state.opening import Request, open_pipeline
    from stream_ballgrow.kafka.watch import Watch
    from stream_ballgrow.monitor.server import listening, reachable
    from stream_ballgrow.monitor.view import page_routes

    start_logging("serve", logs.log_level, connection)
    request = Request(
        settings, columns, topic.source, creation, running.warm_start, scoring.scores, alone=True
    )
    open_schemas(schemas)
    supervisor = Supervisor(
        as_environment(topic, connection, settings, columns, schemas, scoring, creation, logs),
        bool(running.listen),
    )
    routes = supervisor.routes()
    with (
        stop_requests() as stop,
        closing(supervisor),
        closing(Cluster(connection)) as cluster,
        listening(running.listen, routes) as url,
    ):
        # Done here, so that a mistake is reported once and not by every child.
        if pipeline := retrying(
            lambda: open_pipeline(cluster, connection.name, request), stop, supervisor.health
        ):
            routes |= page_routes(Watch(pipeline, connection).view)
            page = running.page_url or reachable(url)
            supervisor.run(running.worker_count(pipeline.settings.shards), url, page, stop)
