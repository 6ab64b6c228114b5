import json

import polars as pl

from stream_ballgrow.results.oversize import within_size
from stream_ballgrow.results.publish import id_of, publish
from tests.support.streams import blobs, detect


def test_only_the_result_that_is_too_large_is_cut():
    large = {"id": "alert-1", "offset": 1, "values": {"n" * 2_000_000: 1.0}, "why": [[0.5] * 9999]}
    small = {"id": "alert-2", "offset": 2, "values": {"n" * 5000: 1.0}, "why": []}
    first, second = within_size(publish("alerts", [large, small]), 10_000).texts
    assert len(first) <= 10_000
    assert id_of(first) == b"alert-1"
    assert json.loads(first).keys() == {"version", *large, "truncated"}
    assert json.loads(second) == {"version": 1, **small}


def test_the_context_of_a_record_with_many_long_texts_is_bounded():
    frame = pl.DataFrame(blobs(300), schema=list("abc"))
    frame = frame.with_columns(pl.lit("é" * 2000).alias(f"note{n}") for n in range(64))
    context = detect(frame, window=300).outliers[0]["context"]
    assert set(context.values()) == {"é" * 500}
