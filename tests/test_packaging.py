import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from pathlib import Path

import pytest

import stream_ballgrow
from stream_ballgrow.cli.compiling import CACHED, UNCACHED
from tests.support.command import write_csv
from tests.support.needs import program
from tests.support.stack import as_messages
from tests.support.streams import blobs

NOBODY = 65534
# Small ones, which are quick to compile again.
WORKER_KERNEL, FIT_KERNEL = "counters.measure", "kmeans._means"


def python(code, *arguments, **options):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_second_run_compiles_nothing():
    code = """
import numpy as np
from numba.core import event
from stream_ballgrow import StreamDetector
with event.install_recorder("numba:compile") as compiled:
    StreamDetector(window=1000).update(np.random.default_rng(0).normal(size=(3000, 3)))
print(len(compiled.buffer))"""
    python(code)
    assert python(code) == "0\n"


@pytest.fixture
def read_only_install():
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "stream_ballgrow")
        source = Path(stream_ballgrow.__file__).parent
        shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
        for path in [Path(folder), package, *package.rglob("*")]:
            path.chmod(0o555)
        yield folder


def test_kernels_run_read_only_without_root_or_a_home(read_only_install):
    # Root can write anywhere, so give it up; but only after loading what lies in root's folders.
    code = f"""
import os, numba, numpy as np, difflib
numba.njit(lambda x: np.empty(len(x)))(np.ones(1))
from stream_ballgrow.cli.compiling import on_first_compile
on_first_compile(print)
if os.getuid() == 0:
    os.setuid({NOBODY})
from stream_ballgrow.core import nearest
assert nearest.__file__.startswith(os.getcwd()) and not os.access(".", os.W_OK)
print(nearest.nearest(np.float32([[4]]), np.float32([[0], [5]]))[0])"""
    env = {"HOME": "/nonexistent", "PATH": os.environ["PATH"]}
    assert python(code, cwd=read_only_install, env=env) == f"{UNCACHED}\n[1]\n"


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


class Site:
    """A new environment that borrows the libraries, but not the hook that finds the checkout."""

    def __init__(self, folder):
        self.folder, self.ballgrow = folder, folder / "bin/ballgrow"
        venv.create(folder, symlinks=True)
        self.package = next(folder.glob("lib/*/site-packages")) / "stream_ballgrow"
        self.libraries = self.package.with_name("libraries.pth")

    def install(self, what):
        python = self.folder / "bin/python"
        pip("--python", python, "install", "--no-deps", "--no-compile", "--force-reinstall", what)
        self.libraries.write_text(sysconfig.get_path("purelib"))

    def notices(self, *arguments):
        """Runs a command, and gives what it says of compiling."""
        env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        line = [self.ballgrow, *map(str, arguments)]
        done = subprocess.run(line, cwd=self.folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return [line for line in done.stderr.splitlines() if "ompil" in line]

    def borrow_kernels(self, package):
        """Numba takes them if each module's size and time are the same."""
        for module in self.package.rglob("*.py"):
            if (theirs := package / module.relative_to(self.package)).exists():
                shutil.copystat(theirs, module)
        for cache in package.rglob("__pycache__"):
            ours = self.package / cache.relative_to(package)
            shutil.copytree(cache, ours, ignore=shutil.ignore_patterns("*.pyc"))

    def forget(self, kernel):
        for index in self.package.rglob(f"{kernel}-*.nbi"):
            index.unlink()


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, so that nothing stale in the checkout's build folder gets in."""
    root, copy = Path(__file__).parents[1], tmp_path_factory.mktemp("source")
    for name in ("stream_ballgrow", "workers", "coordinator"):
        shutil.copytree(root / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(root / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    pip("wheel", "--no-deps", "--wheel-dir", folder := tmp_path_factory.mktemp("wheel"), source)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    """The wheel, after its first demo. The checkout's kernels spare it most of the compiling."""
    site = Site(tmp_path_factory.mktemp("site"))
    site.install(wheel)
    site.borrow_kernels(Path(stream_ballgrow.__file__).parent)
    site.forget(FIT_KERNEL)
    site.first_notices = site.notices("demo", "--out", "demo")
    return site


def test_the_wheel_is_one_package(source, wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"stream_ballgrow"}
    assert sum(name.endswith(".py") for name in names) == len(
        [p for p in source.rglob("*.py") if "build" not in p.parts]
    )


def test_the_wheel_runs_the_demo_and_says_once_that_it_compiles(site):
    assert "Chart.js" in (site.folder / "demo/report.html").read_text()
    assert list(site.package.rglob("*.nbi"))
    assert site.first_notices == [CACHED]


@pytest.mark.long
def test_a_kernel_that_only_workers_run_is_announced_too(site):
    site.forget(WORKER_KERNEL)
    rows = (site.folder / "demo/fleet.csv").read_text().splitlines(keepends=True)
    (site.folder / "start.csv").write_text("".join(rows[:6001]))
    options = "--key", "host", "--window", 2000, "--workers", 2, "--out", "keyed"
    assert site.notices("run", "start.csv", *options) == [CACHED]


@pytest.mark.long
def test_fit_announces_a_compile_and_is_then_silent(site, tmp_path):
    arguments = "fit", write_csv(tmp_path / "in.csv", blobs(900)), "--out", "fit", "--overwrite"
    site.forget(FIT_KERNEL)
    assert [site.notices(*arguments) for _ in range(2)] == [[CACHED], []]


@pytest.mark.long
def test_the_wheel_serves_and_its_roles_log_a_compile(site, stack):
    site.forget(FIT_KERNEL)
    stack.env.pop("NUMBA_CACHE_DIR", None)
    stack.create_source()
    stack.send(as_messages(blobs(600)))
    line = [site.ballgrow, "serve", "--window", "300", "--workers", "1"]
    serve = stack.launch("serve", line, cwd=site.folder)
    assert stack.wait_until_done(600)["model_window"] == 1
    events = stack.events(serve, "compiling kernels")
    assert {event["advice"] for event in events} == {CACHED}
    assert len({event["pid"] for event in events}) == len(events)


@pytest.mark.long
def test_a_git_url_installs_and_its_demo_is_silent_with_warm_kernels(source, site, tmp_path):
    git = [program("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-q", "-m", "All"]):
        subprocess.run([*git, *step], check=True)
    (other := Site(tmp_path / "site")).install(f"git+{source.as_uri()}")
    other.borrow_kernels(site.package)
    assert other.notices("demo", "--out", "demo") == []
    for name in ("report.html", "alerts.jsonl", "fleet/incidents.jsonl"):
        ours, wheels = (one.folder / "demo" / name for one in (other, site))
        assert ours.read_bytes() == wheels.read_bytes()
