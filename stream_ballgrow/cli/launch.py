"""Turns functions into a command, and errors into one line and an exit status."""

import re
import sys
import traceback
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from stream_ballgrow.cli.terminal import outlive_readers
from stream_ballgrow.core.process import tune_process
from stream_ballgrow.errors import BallgrowError, InputError
from stream_ballgrow.oneshot.ranks import launched_rank
from stream_ballgrow.wording import printable


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        if self.rich_markup_mode == "rich":
            described: list[Any] = [self, *self.params]
            for one in described:
                one.help = one.help and _literal(one.help)
        super().format_help(ctx, formatter)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError as error:  # typer takes it for standard output, and says nothing.
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise BallgrowError(f"A connection broke in {place.name}: {error}") from error

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


def _literal(text: str) -> str:
    """Rich takes `[a]` for a style and `:up:` for an emoji. An empty tag breaks up the latter."""
    from rich.markup import escape

    return re.sub(r":(?=\S)", ":[none][/none]", escape(text))


def _without_types(parameters: list[Any]) -> list[Any]:
    """For an option with no metavar, the help would show a Python type such as `<bool>`."""
    for one in parameters:
        if isinstance(one, TyperOption) and one.metavar is None:
            one.metavar = "" if one.is_flag else "VALUE"
    return parameters


def typer_app(*commands: Callable[..., None]) -> typer.Typer:
    app = typer.Typer(cls=Group, add_completion=False, pretty_exceptions_enable=False)
    for command in commands:
        # Imported here, as it loads pydantic, which the list of commands does not need.
        from stream_ballgrow.cli.options import with_options

        app.command(cls=Command)(with_options(command))
    return app


def launch(app: typer.Typer) -> None:
    outlive_readers()
    tune_process()
    try:
        app()
    except (BallgrowError, OSError) as error:
        if not launched_rank():  # Every rank gets the error, and the first reports it.
            print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
