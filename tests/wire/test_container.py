import subprocess
import sys

WRITE_WHILE_READING = """
from concurrent.futures import ThreadPoolExecutor
import polars as pl
from stream_ballgrow.wire.container import frame_bytes

frame = pl.DataFrame({"host": ["a"] * 1000})
writing = ThreadPoolExecutor().submit(lambda: [frame_bytes(frame) for _ in range(100)])
while not writing.done():
    frame.columns
print(len(writing.result()))
"""


def test_a_frame_is_written_while_another_thread_reads_it():
    # In a process of its own, as a deadlock would hold the GIL.
    line = [sys.executable, "-c", WRITE_WHILE_READING]
    assert subprocess.run(line, capture_output=True, timeout=120).stdout == b"100\n"
