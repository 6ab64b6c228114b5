"""`ballgrow-dispatcher` and `ballgrow-worker`."""

import os
from functools import partial

from stream_ballgrow.cli.launch import launch, typer_app
from stream_ballgrow.cli.options import Listening, Logging, Start
from stream_ballgrow.kafka.client.options import (
    Connection,
    Creation,
    SchemaOptions,
    Scoring,
    SourceTopic,
)
from stream_ballgrow.settings import Columns, Settings


def dispatcher(
    topic: SourceTopic,
    connection: Connection,
    settings: Settings,
    columns: Columns,
    schemas: SchemaOptions,
    scoring: Scoring,
    creation: Creation,
    start: Start,
    watch: Listening,
    logs: Logging,
) -> None:
    """Read the source topic, and spread its records over the shards. Creates the pipeline."""
    from stream_ballgrow.cli.role import run_role
    from stream_ballgrow.kafka.registry import open_schemas
    from stream_ballgrow.kafka.state.opening import Request

    from .edge import start_dispatcher

    request = Request(settings, columns, topic.source, creation, start.warm_start, scoring.scores)
    role = partial(start_dispatcher, schemas=open_schemas(schemas))
    run_role("dispatcher", role, request, (connection, watch, logs))


def worker(
    topic: SourceTopic,
    connection: Connection,
    settings: Settings,
    columns: Columns,
    scoring: Scoring,
    watch: Listening,
    logs: Logging,
) -> None:
    """Score and summarise some shards. Start as many as there are shards."""
    os.environ.setdefault("POLARS_MAX_THREADS", "1")
    from stream_ballgrow.cli.role import run_role
    from stream_ballgrow.kafka.state.opening import Request

    from .worker import WorkerRole

    run_role(
        "worker",
        partial(WorkerRole, scores=scoring.scores),
        Request(settings, columns, topic.source),
        (connection, watch, logs),
    )


def dispatcher_main() -> None:
    launch(typer_app(dispatcher))


def worker_main() -> None:
    launch(typer_app(worker))
