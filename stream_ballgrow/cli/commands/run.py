"""`ballgrow run`."""

from stream_ballgrow.cli.options import InputPaths, Running
from stream_ballgrow.local.options import Output
from stream_ballgrow.settings import Columns, Settings, TextOptions


def run(
    inputs: InputPaths,
    settings: Settings,
    columns: Columns,
    text: TextOptions,
    output: Output,
    running: Running,
) -> None:
    """Find clusters, outliers, alerts and drift in files or standard input, with no broker."""
    from stream_ballgrow.cli.running import local_run

    with local_run(inputs, (settings, columns, text), output, running) as (job, _):
        job()
