import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stream_ballgrow.local.pipe import Pipe
from stream_ballgrow.local.workers import dump, load


def test_more_arrays_than_one_call_takes_arrive_whole_and_writable():
    ours, theirs = map(Pipe, socket.socketpair())
    rng = np.random.default_rng(0)
    arrays = [rng.random((n, 3)) for n in [0, 1, *[1000] * 1100]] + [rng.random((900, 9)).T]
    with ThreadPoolExecutor() as pool:
        sent = pool.submit(ours.send, dump(arrays))
        found = load(theirs.receive())
    sent.result()
    assert all(np.array_equal(*pair) for pair in zip(arrays, found, strict=True))
    assert all(array.flags.writeable for array in found)


def test_arrays_of_every_layout_keep_their_type_and_shape():
    table = np.arange(24).reshape(4, 6)
    kinds = "?", "u1", "f4", ">f8", "M8[s]", "U2", "i8,f8"
    arrays = [table.astype(kind) for kind in kinds] + [table[:, ::2], table.T, np.array(2.5)]
    for sent, found in zip(arrays, load(list(map(bytearray, dump(arrays)))), strict=True):
        assert (found.dtype, found.shape) == (sent.dtype, sent.shape)
        assert found.tolist() == sent.tolist()
        assert found.flags.writeable


def test_a_closed_end_is_an_error_and_no_wait():
    one, other = socket.socketpair()
    one.sendall(b"\x01\x00")
    one.close()
    with pytest.raises(EOFError):
        Pipe(other).receive()
