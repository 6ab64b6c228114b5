"""Builds a command's flags from its groups of options, and merges flags, environment and TOML."""

import inspect
import os
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import Field
from pydantic.fields import FieldInfo

from stream_ballgrow.cli.panels import panel_of, place_of
from stream_ballgrow.cli.terminal import note
from stream_ballgrow.errors import InputError, suggest
from stream_ballgrow.settings import Options, usable_cores
from stream_ballgrow.wording import flag

InputPaths = Annotated[
    list[str], typer.Argument(metavar="INPUT", help="Files, or - for standard input.")
]


_PREFIX = "BALLGROW_"
SUPERVISED, CONFIG = "BALLGROW_SUPERVISED", "BALLGROW_CONFIG"
_TESTS_VARIABLES = ("BALLGROW_DATA", "BALLGROW_TEST_")


class Changes(Options):
    """A base for options that say what to change.

    They are not read from variables, which in a deployment may still hold the old values.
    """


class Start(Options):
    """Starting warm."""

    warm_start: Path | None = Field(
        None, description="Begin with what a run or an export has saved in this folder."
    )


class Listening(Options):
    """Being watched."""

    listen: str | None = Field(
        None,
        description="HOST:PORT, or a loopback PORT, for metrics, health and the page.",
    )


class Linking(Options):
    """Links in notifications."""

    page_url: str | None = Field(
        None,
        pattern=r"^https?://[^\s#]+$",
        description="Where people reach the page, for links in notifications. Default: --listen.",
    )


class Logging(Options):
    """Logs."""

    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="How much to log. Debug adds the Kafka client's own log."
    )


class Running(Start, Listening, Linking):
    """How the job runs."""

    workers: int | None = Field(
        None,
        ge=1,
        description="On Kafka, processes. On files, threads, which help with a --key or with "
        "large windows. Default: one a core where they help, up to --shards.",
    )

    def worker_count(self, shards: int, gains: bool = True) -> int:
        return min(self.workers or (usable_cores() if gains else 1), shards)


def groups_of(command: Callable[..., None]) -> dict[str, type[Options]]:
    """The command's parameters that are groups of options."""
    return {
        name: kind
        for name, kind in get_type_hints(command).items()
        if isinstance(kind, type) and issubclass(kind, Options)
    }


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each parameter that is a group of options into that group's flags."""
    groups = groups_of(command)
    own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
    config = typer.Option(
        metavar="PATH", help="TOML file of options.", envvar=CONFIG, show_envvar=False
    )
    added = [_parameter("config", Annotated[Path | None, config])]
    for group in groups.values():
        defaults = not issubclass(group, Changes)
        added += [_flag(name, field, defaults) for name, field in group.model_fields.items()]
    added.sort(key=lambda parameter: place_of(parameter.name))

    def wrapper(**given: Any) -> None:
        if Logging not in groups.values():  # A service puts these in its log.
            for text in unknown_variables():
                note(f"Warning: {text}")
        stored = _read_config(given["config"])
        built = {name: _merge(group, given, stored) for name, group in groups.items()}
        command(**{parameter.name: given[parameter.name] for parameter in own}, **built)

    own = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in own]
    wrapper.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
    return wrapper


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def describe(field: FieldInfo, default: bool = True) -> str:
    """An option's help, with its choices and, if asked for, its default."""
    text = field.description or ""
    if get_origin(field.annotation) is Literal:
        text += f" One of: {', '.join(get_args(field.annotation))}."
    if default and not (
        field.default in (None, ()) or field.default_factory or field.annotation is bool
    ):
        text += f" Default: {field.default}."
    return text


def _flag(name: str, field: FieldInfo, default: bool) -> inspect.Parameter:
    """Flags are taken as text, so that one validator judges every source."""
    text = describe(field, default)
    option = typer.Option(flag(name), help=text, rich_help_panel=panel_of(name), show_default=False)
    if field.annotation is bool:
        return _parameter(name, Annotated[bool | None, option])
    option.metavar = "PATH" if Path in get_args(field.annotation) else "VALUE"
    kind: Any = list[str] | None if field.default == () else str | None
    return _parameter(name, Annotated[kind, option])


def unknown_variables() -> list[str]:
    """A line for each `BALLGROW_*` variable that no command reads."""
    from stream_ballgrow.kafka.client.options import PASSWORD_VARIABLE, REGISTRY_PASSWORD_VARIABLE

    others = SUPERVISED, CONFIG, PASSWORD_VARIABLE, REGISTRY_PASSWORD_VARIABLE
    known = [variable_of(name) for group in option_groups() for name in group.model_fields]
    endings = {name.removeprefix(_PREFIX): name for name in (*known, *others)}
    lines = []
    for name in () if SUPERVISED in os.environ else sorted(os.environ):
        ours = name.upper().startswith(_PREFIX) and not name.startswith(_TESTS_VARIABLES)
        if ours and name not in endings.values():
            close = get_close_matches(name.upper().removeprefix(_PREFIX), endings, n=1)
            hint = f" Did you mean {endings[close[0]]}?" if close else ""
            lines.append(f"{name} is no option, and is ignored.{hint}")
    return lines


def _read_config(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    import tomllib

    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"--config {path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"--config {path} is not valid TOML: {error}.") from None
    # One file can serve every command, so only a key that none of them knows is a mistake.
    known = [name for group in option_groups() for name in group.model_fields]
    stored = {key.replace("-", "_"): value for key, value in table.items()}
    for key in stored:
        if key not in known:
            raise InputError(f"{path} has the unknown option {key!r}. {suggest(key, known)}")
    return stored


def option_groups() -> list[type[Options]]:
    """Those of every command, though only one command has been imported."""
    for home in ("kafka.client.options", "local.options"):
        import_module(f"stream_ballgrow.{home}")
    return _descendants(Options)


def _descendants(base: type[Options]) -> list[type[Options]]:
    return [group for sub in base.__subclasses__() for group in (sub, *_descendants(sub))]


def as_environment(*groups: Options) -> dict[str, str]:
    """The options that were set, as a child process reads them back."""
    variables = {}
    for group in groups:
        for name in group.model_fields_set:
            value = getattr(group, name)
            joint = "\n" if name == "kafka_option" else ","
            variables[variable_of(name)] = (
                joint.join(value) if isinstance(value, tuple) else str(value)
            )
    return variables


def variable_of(name: str) -> str:
    return _PREFIX + name.upper()


def _merge(group: type[Options], flags: dict[str, Any], stored: dict[str, Any]) -> Options:
    """A flag beats the environment, which beats the file."""
    values, origins = {}, {}
    environment: Mapping[str, str] = os.environ
    if issubclass(group, Changes):
        named = environment.get(CONFIG)
        stored, environment = {} if named and Path(named) == flags["config"] else stored, {}
    for name in group.model_fields:
        variable = variable_of(name)
        for origin, value in (
            (f"{name} in {flags['config']}", stored.get(name)),
            (variable, environment.get(variable) or None),
            (flag(name), flags[name]),
        ):
            if value is not None and value != []:
                values[name], origins[name] = value, origin
    return group.build(values, origins)
