import pytest

from tests.support.command import status_unread, totals, write_csv
from tests.support.streams import blobs

CLOSINGS = pytest.mark.parametrize("closing", ["", "2>&1", ">&- 2>&-"])


@CLOSINGS
@pytest.mark.one_in(3)
def test_output_that_nobody_reads_changes_no_status(tmp_path, closing):
    path = write_csv(tmp_path / "in.csv", blobs(500))
    for arguments in (["--help"], ["--version"], ["inspect", path]):
        assert status_unread(closing, *arguments) == 0
    assert status_unread(closing, "run", path, "--out", tmp_path / "o") == 0
    assert totals(tmp_path / "o")["complete"]
    assert status_unread(closing, "inspect", tmp_path / "nowhere.csv") == 2


@CLOSINGS
@pytest.mark.long
def test_tail_ends_once_nobody_reads(stack, closing):
    stack.create_source()
    stack.send([b"{}"])
    assert status_unread(closing, "tail", stack.source, env=stack.env) == 0
