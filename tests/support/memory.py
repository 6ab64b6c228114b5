"""The peak memory of a function that runs in a process of its own."""

import subprocess
import sys
from pathlib import Path

CODE = """
import re, runpy, sys
print(*runpy.run_path(sys.argv[1])[sys.argv[2]]())
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])"""


def words_and_megabytes(function):
    """`function` takes no arguments, and yields words."""
    line = [sys.executable, "-c", CODE, function.__code__.co_filename, function.__name__]
    done = subprocess.run(line, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    *words, peak = done.stdout.split()
    return words, int(peak) / 1000
