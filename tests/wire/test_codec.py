import gc
import math
from dataclasses import dataclass

import numpy as np
import pytest

from stream_ballgrow.records.batch import Batch
from stream_ballgrow.wire import migrations
from stream_ballgrow.wire.codec import decode, encode
from stream_ballgrow.wire.container import pack, unpack
from stream_ballgrow.wire.shapes import FLOAT, INT, TEXT, Forms, mapping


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


def test_migrations_run_in_order_from_the_stored_format(monkeypatch):
    def step(mark):
        return {"a": lambda form: form | {"marks": form["marks"] + mark}}

    monkeypatch.setattr(migrations, "STEPS", (step("2"), step("3")))
    tree = {"type": "b", "inner": [{"type": "a", "marks": ""}]}
    marks = [migrations.migrate(tree, version)["inner"][0]["marks"] for version in (1, 2, 3)]
    assert marks == ["23", "3", ""]
