import gc
import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow.records.batch import Batch
from stream_ballgrow.wire import migrations
from stream_ballgrow.wire.codec import decode, encode
from stream_ballgrow.wire.container import pack, unpack
from stream_ballgrow.wire.shapes import FLOAT, INT, PACKED_INTS, TEXT, Forms, mapping, rows


def test_a_message_is_freed_without_the_cycle_collector():
    data = bytearray(encode(Batch.of(np.ones((3, 2)))))
    gc.disable()
    try:
        batch = decode(data, Batch)
        # A bytearray cannot be resized while anything still points into it.
        with pytest.raises(BufferError):
            data.clear()
        del batch
        data.clear()
    finally:
        gc.enable()


@dataclass(frozen=True)
class Reading:
    levels: dict
    peak: float


def through_bytes(shape, value):
    return shape.read(unpack(pack(1, shape.write(value))))


def test_mappings_and_non_finite_numbers_survive():
    shape = Forms().declare("reading", Reading, levels=mapping(INT, FLOAT), peak=FLOAT)
    back = through_bytes(shape, Reading({3: math.inf, -1: -math.inf, 0: 0.1}, math.nan))
    assert list(back.levels.items()) == [(3, math.inf), (-1, -math.inf), (0, 0.1)]
    assert math.isnan(back.peak)
    assert through_bytes(mapping(TEXT, TEXT), {"type": "array"}) == {"type": "array"}


def test_a_class_and_its_fields_can_be_renamed_without_changing_what_is_stored():
    @dataclass(frozen=True)
    class Renamed:
        highest: float
        levels: dict

    levels = mapping(INT, FLOAT)
    old = Forms().declare("reading", Reading, levels=levels, peak=FLOAT)
    new = Forms().declare("reading", Renamed, levels=levels, peak=FLOAT.held_in("highest"))
    assert new.read(old.write(Reading({1: 2.0}, 3.0))) == Renamed(3.0, {1: 2.0})


def test_a_field_that_its_form_does_not_store_is_refused():
    with pytest.raises(TypeError, match=r"disagree on \['levels'\]"):
        Forms().declare("reading", Reading, peak=FLOAT)


def test_a_field_with_a_default_can_be_added_with_no_rule():
    @dataclass(frozen=True)
    class Later(Reading):
        unit: str = "ms"

    fields = {"levels": mapping(INT, FLOAT), "peak": FLOAT}
    old, new = (
        Forms().declare("x", Reading, **fields),
        Forms().declare("x", Later, **fields, unit=TEXT),
    )
    stored = old.write(Reading({}, 3.0))
    assert new.read(stored) == Later({}, 3.0, "ms")
    for shape, tree in (new, stored | {"size": 1}), (new, {"type": "x", "levels": []}):
        with pytest.raises(TypeError, match="expected the form 'x'"):
            shape.read(tree)


def test_rows_of_an_earlier_layout_are_read_by_name():
    old = np.dtype([("flag", "?"), ("runs", "<i4", (2,))], align=True)
    new = np.dtype([("added", "<i8"), ("runs", "<f4", (2,)), ("flag", "?")], align=True)
    stored = rows(old).write(np.array([[(True, [3, 4])], [(False, [5, 6])]], old))
    wanted = np.array([[(0, [3, 4], True)], [(0, [5, 6], False)]], new)
    assert np.array_equal(rows(new).read(stored), wanted)
    with pytest.raises(ValueError, match="added"):
        rows(old).read(rows(new).write(wanted))


@given(st.lists(st.tuples(*[st.integers(-(2**63), 2**63 - 1) | st.integers(0, 9)] * 2), min_size=1))
def test_packed_numbers_survive(pairs):
    for values in np.array(pairs, np.int64), np.array(pairs, np.int64)[:, 0]:
        back = through_bytes(PACKED_INTS, values)
        assert (back.dtype, back.tolist()) == (np.int64, values.tolist())


def test_migrations_run_in_order_from_the_stored_format(monkeypatch):
    def step(mark):
        return {"a": lambda form: form | {"marks": form["marks"] + mark}}

    monkeypatch.setattr(migrations, "STEPS", (step("2"), step("3")))
    tree = {"type": "b", "inner": [{"type": "a", "marks": ""}]}
    marks = [migrations.migrate(tree, version)["inner"][0]["marks"] for version in (1, 2, 3)]
    assert marks == ["23", "3", ""]
