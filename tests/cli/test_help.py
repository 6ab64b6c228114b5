import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from stream_ballgrow.coordinator.command import coordinator
from stream_ballgrow.workers.commands import dispatcher, worker
from typer.testing import CliRunner

from stream_ballgrow.cli import commands, launch, main
from stream_ballgrow.cli.options import option_groups
from stream_ballgrow.cli.panels import PANELS

NAMES = sorted(path.stem for path in Path(commands.__file__).parent.glob("[a-z]*.py"))
ONLY_TO_WORK = {
    *("numba", "numpy", "polars", "pyarrow", "scipy", "kafka", "prometheus_client"),
    *("http.server", "multiprocessing", "rich.live", "tomllib", "stream_ballgrow.cli.running"),
}


def loaded_by(*arguments):
    code = """
import atexit, sys
atexit.register(lambda: print(*filter(sys.modules.get, sys.modules), file=sys.stderr))
from stream_ballgrow.cli.main import main
main()"""
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert "Usage:" in done.stdout, done.stderr
    return set(done.stderr.split())


def panels(app, *arguments):
    """The help's panels, each with the first word of each of its entries."""
    result = CliRunner().invoke(app, [*arguments, "--help"], env={"NO_COLOR": "1"})
    assert result.exit_code == 0
    assert "<bool>" not in result.output
    found = re.findall(r"╭─ (.*?) ─+╮\n(.*?)╰", result.output, re.DOTALL)
    return {title: re.findall(r"^│ (\S+)", body, re.MULTILINE) for title, body in found}


def test_the_list_of_commands_loads_none_of_them():
    loaded = loaded_by("--help")
    assert loaded & {*ONLY_TO_WORK, "pydantic", commands.__name__} == set()


@pytest.mark.parametrize("name", ["run", "demo", "fit", "serve"])
def test_a_commands_help_loads_only_its_options(name):
    loaded = loaded_by(name, "--help")
    assert loaded & ONLY_TO_WORK == set()
    prefix = f"{commands.__name__}."
    assert [module for module in loaded if module.startswith(prefix)] == [prefix + name]
    assert ("stream_ballgrow.kafka" in loaded) == (name == "serve")


def test_every_command_is_in_one_panel():
    found = panels(main.app)
    assert found.pop("Options") == ["--version", "--help"]
    assert len(found) == 4
    assert sorted(name for names in found.values() for name in names) == NAMES


def test_every_shared_option_is_in_one_panel():
    options = {name for group in option_groups() for name in group.model_fields}
    assert sorted(" ".join(PANELS.values()).split()) == sorted(options)


@pytest.mark.parametrize("name", [*NAMES, dispatcher, worker, coordinator])
def test_options_come_in_small_panels_of_one_order(name):
    found = panels(main.app, name) if name in NAMES else panels(launch.typer_app(name))
    shared = [title for title in found if title not in ("Arguments", "Options")]
    assert shared == [title for title in PANELS if title in found] != []
    assert max(map(len, found.values())) <= 12
    assert "--help" in found["Options"]


@pytest.mark.parametrize("name", [*NAMES, dispatcher, worker, coordinator])
def test_help_is_shown_as_it_was_written(name):
    app = launch.typer_app(main.command_function(name) if name in NAMES else name)
    shown = CliRunner().invoke(app, ["--help"], env={"NO_COLOR": "1", "COLUMNS": "200"}).output
    written = " ".join(one.help or "" for one in typer.main.get_command(app).params)
    assert [word for word in written.split() if word not in shown] == []


def test_a_misspelt_command_gets_the_right_name():
    result = CliRunner().invoke(main.app, ["stauts"])
    assert result.exit_code == 2
    assert "Did you mean 'status'?" in result.output
