"""`ballgrow export`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from stream_ballgrow.cli.terminal import note
from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.options import Connection
from stream_ballgrow.wording import counted


def export(
    connection: Connection,
    out: Annotated[Path, typer.Option(metavar="PATH", help="Folder for the state.")] = Path(
        "ballgrow-export"
    ),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier one.")] = False,
    hand_over: Annotated[
        bool,
        typer.Option(
            "--hand-over", help="First stop the pipeline at a window's edge, for a successor."
        ),
    ] = False,
) -> None:
    """Save what a pipeline has learned, and its place in the source, for --warm-start or Python."""
    from stream_ballgrow.kafka import reconfigure
    from stream_ballgrow.kafka.export import export_state
    from stream_ballgrow.kafka.state.opening import joined
    from stream_ballgrow.kafka.state.progress import Progress
    from stream_ballgrow.wire.state import prepare_folder, save_state

    with joined(connection) as (pipeline, reader):
        progress = Progress.read(pipeline, reader)
        if not (
            progress.state.model
            or pipeline.manifest.warm_start
            or (hand_over and progress.unmodelled)
        ):
            raise InputError(f"Pipeline {connection.name!r} has no model yet.")
        file = prepare_folder(out, overwrite)
        if hand_over:
            progress = reconfigure.hand_over(pipeline, reader, note)
        save_state(file, export_state(pipeline, reader, progress.bookmark()))
    note(f"Saved {file}, with {counted(progress.state.records, 'record')} learned here.")
    note(
        f"A pipeline with --warm-start {shlex.quote(str(out))} goes on in "
        f"{pipeline.manifest.source} from where this one has read to."
    )
    if pipeline.newest.handed_over or hand_over:
        note("This one reads no more. Stop it, or undo that with `ballgrow reconfigure --resume`.")
    elif progress.unmodelled:
        note(
            f"Of those it has read, {progress.unmodelled:,} are in no model yet, and their results "
            "are still to come from it. To replace this pipeline, use --hand-over."
        )
