"""`ballgrow-coordinator`."""

from stream_ballgrow.cli.launch import launch, typer_app
from stream_ballgrow.cli.options import Linking, Listening, Logging
from stream_ballgrow.kafka.client.options import Connection, SourceTopic
from stream_ballgrow.settings import Columns, Settings


def coordinator(
    topic: SourceTopic,
    connection: Connection,
    settings: Settings,
    columns: Columns,
    watch: Listening,
    links: Linking,
    logs: Logging,
) -> None:
    """Recluster the summaries, and publish models, outliers, incidents and drift.

    A second one stands by.
    """
    from stream_ballgrow.cli.role import run_role
    from stream_ballgrow.kafka.state.opening import Request

    from .service import CoordinatorRole

    run_role(
        "coordinator",
        CoordinatorRole,
        Request(settings, columns, topic.source),
        (connection, watch, logs),
        links.page_url,
    )


def main() -> None:
    launch(typer_app(coordinator))
