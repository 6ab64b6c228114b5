"""Writes docs/options.md from the commands themselves. `make options` runs it."""

import inspect
import re
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperOption

from stream_ballgrow.cli.launch import typer_app
from stream_ballgrow.cli.main import COMMANDS, command_function
from stream_ballgrow.cli.options import describe, groups_of, variable_of
from stream_ballgrow.cli.panels import PANELS, panel_of, place_of
from stream_ballgrow.wording import flag

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/options.md"
HEAD = """\
# Commands and options

<!-- Written by `make options` from the code. Do not edit. -->

An option of a [group](#option-groups) can be given in three ways. The first beats the second, which
beats the third.

    ballgrow run flows.csv --alert-rate 0.001
    BALLGROW_ALERT_RATE=0.001 ballgrow run flows.csv
    ballgrow run flows.csv --config ballgrow.toml      # with the line: alert_rate = 0.001

- Every command takes `--config` (or `BALLGROW_CONFIG`) and `--help`. One file can serve them all,
  and `ballgrow inspect` writes a first one. `ballgrow --version` gives the release.
- For several values, repeat the flag or use commas: `--ignore a,b`. `--kafka-option` takes no list,
  so repeat it.
- The options listed under a command are its own, and are not read from the file.
- `reconfigure` [reads no variable](operating.md#changing-settings) for what it is to change.
"""

Function = Callable[..., None]


def render() -> str:
    sections = {
        title: {f"ballgrow {name}": command_function(name) for name in names}
        for title, names in COMMANDS.items()
    } | {"Run one role": dict(_roles())}
    lines = [HEAD]
    for title, commands in sections.items():
        lines += [f"## {title}", ""]
        for name, function in commands.items():
            lines += _command(name, function)
    everything = {name: one for commands in sections.values() for name, one in commands.items()}
    lines += ["## Option groups", ""]
    for panel in PANELS:
        lines += [f"### {panel}", "", *_table(_group(panel, everything)), ""]
    return "\n".join(lines)


def _roles() -> Iterator[tuple[str, Function]]:
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    for name, target in scripts.items():
        if role := name.partition("-")[2]:
            yield name, getattr(import_module(target.partition(":")[0]), role)


def _shared(function: Function) -> dict[str, str]:
    """The options that a command has from its groups, each with its help."""
    groups = groups_of(function).values()
    return {name: describe(x) for group in groups for name, x in group.model_fields.items()}


def _command(name: str, function: Function) -> list[str]:
    shared = _shared(function)
    parameters = typer.main.get_command(typer_app(function)).params
    own = [_own_row(one) for one in parameters if one.name not in (*shared, "config")]
    panels = [panel for panel in PANELS if panel in map(panel_of, shared)]
    links = ", ".join(f"[{panel}](#{panel.lower().replace(' ', '-')})" for panel in panels)
    about = " ".join((inspect.getdoc(function) or "").split())
    table = [*_table(own), ""] if own else []
    return [f"### `{name}`", "", about, "", *table, f"Groups: {links}.", ""]


def _own_row(parameter: Any) -> list[str]:
    if not isinstance(parameter, TyperOption):
        return _row(parameter.metavar or parameter.name.upper(), "", parameter.help)
    names = " / ".join([*parameter.opts, *parameter.secondary_opts])
    default = "on" if parameter.default is True else parameter.default
    text = f"{parameter.help} Default: {default}." if default else str(parameter.help)
    return _row(names, str(parameter.envvar or ""), text)


def _group(panel: str, commands: dict[str, Function]) -> Iterator[list[str]]:
    """A row says which commands take it, unless all that have this group do."""
    takers: dict[tuple[str, str], list[str]] = defaultdict(list)
    for command, function in commands.items():
        for name, text in _shared(function).items():
            if panel_of(name) == panel:
                takers[name, text].append(command)
    everyone = [name for name in commands if any(name in some for some in takers.values())]
    for (name, text), some in sorted(takers.items(), key=lambda item: place_of(item[0][0])):
        *cells, meaning = _row(flag(name), variable_of(name), text)
        if others := [command for command in everyone if command not in some]:
            words, named = ("Only in", some) if len(some) <= len(others) else ("Not in", others)
            meaning += f" {words} {', '.join(f'`{x.split()[-1]}`' for x in named)}."
        yield [*cells, meaning]


def _row(names: str, variable: str, text: str) -> list[str]:
    meaning, _, default = text.partition(" Default: ")
    meaning = re.sub(r"(?<![\w`])--[a-z][a-z-]*(?![\w`-])", r"`\g<0>`", meaning)
    return [f"`{names}`", variable and f"`{variable}`", default.removesuffix("."), meaning]


def _table(rows: Iterable[list[str]]) -> list[str]:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in rows]
    return ["| flag | variable | default | meaning |", "|---|---|---|---|"] + [
        f"| {line} |" for line in lines
    ]


if __name__ == "__main__":
    PAGE.write_text(render())
