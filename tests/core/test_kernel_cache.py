"""A cached kernel follows every source that it was compiled from, and is otherwise kept."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__": "",
    "limits": "NAMED = 1\nDOTTED = 10\nDEEP = 100\nUNUSED = 0\n",
    "inner": """
import pytest
from stream_ballgrow.core.jit import inner_kernel, kernel
from sample.limits import DEEP

@inner_kernel
def innermost():
    return DEEP

@kernel
def inner():
    return innermost() + 1000
""",
    "outer": """
from stream_ballgrow.core.jit import kernel
from sample import limits
from sample.inner import inner
from sample.limits import NAMED

@kernel
def outer():
    return NAMED + limits.DOTTED + inner()
""",
}
CALL = "from sample.outer import outer; print(outer(), len(outer.stats.cache_misses))"


@pytest.mark.long
def test_an_edit_in_another_file_reaches_a_cached_kernel(tmp_path):
    def after(name, old, new):
        """The result, and whether it was compiled."""
        (path := tmp_path / f"sample/{name}.py").write_text(path.read_text().replace(old, new))
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        out = subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path, env=env)
        return tuple(map(int, out.split()))

    (tmp_path / "sample").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"sample/{name}.py").write_text(text)
    assert after("limits", "", "") == (1111, 1)
    assert after("limits", "UNUSED = 0", "UNUSED = 5") == (1111, 0)
    assert after("limits", "NAMED = 1", "NAMED = 2") == (1112, 1)
    assert after("limits", "DOTTED = 10", "DOTTED = 20") == (1122, 1)
    assert after("limits", "DEEP = 100", "DEEP = 200") == (1222, 1)
    assert after("inner", "1000", "2000") == (2222, 1)


def test_kernels_beside_the_source_serve_a_process_that_caches_elsewhere(tmp_path):
    """As in a container, whose image is read-only."""
    (tmp_path / "sample").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"sample/{name}.py").write_text(text)
    line, plain = [sys.executable, "-B", "-c", CALL], os.environ.copy()
    plain.pop("NUMBA_CACHE_DIR", None)
    each = plain, plain | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    found = [subprocess.check_output(line, cwd=tmp_path, env=env).split() for env in each]
    assert found == [[b"1111", b"1"], [b"1111", b"0"]]


def test_a_cache_that_names_a_type_which_is_gone_is_replaced(tmp_path):
    for name in ("Old", "New"):
        (tmp_path / "sample.py").write_text(f"""
from collections import namedtuple
from stream_ballgrow.core.jit import kernel
{name} = namedtuple("{name}", "x")
first = kernel(lambda one: one.x)
value = {name}(7)""")
        line = [sys.executable, "-B", "-c", "from sample import *; print(first(value))"]
        assert subprocess.check_output(line, cwd=tmp_path) == b"7\n"
