"""Turns functions into a command, and errors into one line and an exit status."""

import os
import sys
from collections.abc import Callable

import typer

import stream_ballgrow.kafka.client.options  # noqa: F401, a shared config file may hold these too
from stream_ballgrow.cli.options import with_options
from stream_ballgrow.cli.terminal import printable
from stream_ballgrow.errors import BallgrowError, InputError
from stream_ballgrow.oneshot.ranks import launched_rank


def typer_app(*commands: Callable[..., None]) -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    for command in commands:
        app.command()(with_options(command))
    return app


def launch(app: typer.Typer) -> None:
    # The work is spread over processes, so a pool of threads in each would only fight for cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        app()
    except (BallgrowError, OSError) as error:
        if not launched_rank():  # Every rank gets the error, and the first reports it.
            print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
