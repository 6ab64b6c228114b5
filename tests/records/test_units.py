"""Values with units, and exports whose layout is known."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow.records.units import in_unit, unit_of
from tests.support.command import ballgrow
from tests.support.fleets import MONDAY
from tests.support.reading import read

FACTORS = {
    "B": {"B": 1, "kB": 1e3, "KiB": 1024, "MB": 1e6, "GiB": 2**30},
    "s": {"ns": 1e-9, "\u00b5s": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "hours": 3600},
    "b/s": {"b/s": 1, "kb/s": 1e3, "Mb/s": 1e6},
}


@pytest.mark.parametrize("unit", FACTORS)
@given(st.data(), st.sampled_from(["", " "]), st.sampled_from(".,"))
def test_any_mix_of_prefixes_comes_out_in_one_unit(unit, data, space, mark):
    cell = st.tuples(st.integers(1, 99_999), st.sampled_from(list(FACTORS[unit])))
    cells = data.draw(st.lists(cell, min_size=1, max_size=8))
    column = pl.Series([f"{n / 100:.2f}{space}{name}".replace(".", mark) for n, name in cells])
    assert unit_of(column, mark, ()) == unit
    values, bad = in_unit(column, unit, mark, ())
    assert values == pytest.approx([n / 100 * FACTORS[unit][name] for n, name in cells])
    assert not bad.any()


def test_another_kind_of_unit_and_a_bare_number_are_refused():
    values, bad = in_unit(pl.Series(["1m30s", "2 GiB", "7", "0", None]), "s", ".", ())
    np.testing.assert_array_equal(values, [90, np.nan, np.nan, 0, np.nan])
    assert bad.tolist() == [False, True, True, False, False]


@pytest.mark.parametrize(
    "cells", [["1a", "2b", "3c"], ["1st", "2nd"], ["3G", "4G", "5G"], ["5 kB", "6 ms", "7 W"]]
)
def test_codes_and_unlike_units_are_text(cells):
    assert unit_of(pl.Series(cells), ".", ()) is None


@pytest.mark.parametrize(
    ("first", "later", "value"),
    [("800M", "3.2G", 3.2e9), ("300m", "2", 2), ("5m3s", "1d4h", 100_800), ("7 m", "2 km", 2000)],
)
def test_a_value_that_outgrows_the_first_prefix_is_read(first, later, value):
    unit = unit_of(pl.Series([f"{n}{first}" for n in range(1, 9)]), ".", ())
    assert in_unit(pl.Series([later]), unit, ".", ())[0] == pytest.approx([value])


def lines(header, row, count=60):
    return "\n".join([header, *map(row, range(count))]) + "\n"


def test_a_dashboard_export_as_csv_and_as_json(tmp_path):
    rows = [
        {"Time": MONDAY + 60 * n, "heap": f"{n + 1}.5 {'MG'[n % 2]}iB", "cpu": f"{n * 7 % 31}%"}
        | {"late": f"{n % 7 + 1} ms" if n > 1500 else None}
        for n in range(1600)
    ]
    pl.DataFrame(rows, infer_schema_length=None).write_csv(path := tmp_path / "in.csv")
    schema, batch, rejects = read(path)
    assert (schema.features, rejects) == (("heap", "cpu", "late"), [])
    assert batch.values[-1] == pytest.approx([1600.5 * 2**30, 1599 * 7 % 31, 0.004])
    (other := tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, rows)))
    said = " ".join(ballgrow("run", other, "--out", tmp_path / "out").stderr.split())
    assert "--features heap,cpu,late" in said
    _, same, _ = read(other, features="heap,cpu,late")
    np.testing.assert_array_equal(same.values, batch.values)
    said = ballgrow("inspect", path).stdout
    assert all(f"feature, in {unit}" in said for unit in ("B", "%", "s"))


def test_influxdb_s_annotated_csv_is_keyed_by_its_tags(tmp_path):
    head = "#datatype,string,long,dateTime:RFC3339,double,string,string\n"
    head += ",result,table,_time,_value,_field,host"
    text = lines(head, lambda n: f",,{n // 30},2026-01-05T00:00:{n % 30:02}Z,{n % 7},t,h{n // 30}")
    schema, batch, _ = read(tmp_path / "in.csv", text)
    assert (schema.features, schema.key, len(batch)) == (("_value",), ("_field", "host"), 60)


def test_a_byte_count_is_no_time_and_idle_time_is_no_identifier(tmp_path):
    def row(n):
        return f"{1_300_000_000 + 977 * n} {MONDAY + n} {n * 7 % 9} {n % 5} {90 - n * 3 % 11} 0"

    head = "bytes_sent ts us sy id wa"
    schema, batch, rejects = read(tmp_path / "in.txt", lines(head, row) * 2)
    assert (schema.time, len(batch), rejects) == (("ts",), 120, [])
    assert {"bytes_sent", "id"} <= set(schema.features)


def test_a_spreadsheet_s_days_are_a_time_in_any_order(tmp_path):
    rows = (f"{46082 + n * 7 % 9 / 24:.6f},{46082 + n / 7:.6f},{n % 4}" for n in range(9))
    schema = read(tmp_path / "in.csv", "\n".join(["created_at,price,v", *rows]))[0]
    assert schema.features == ("price", "v")


def test_each_of_k6_s_metrics_is_a_series(tmp_path):
    def point(n):
        data = {"time": f"2026-01-05T00:00:{n:02}Z", "value": n % 7, "tags": {"url": f"/{n}"}}
        return json.dumps({"metric": "ab"[n % 2], "type": "Point", "data": data})

    head = json.dumps({"metric": "a", "type": "Metric", "data": {"contains": "time"}})
    schema, batch, rejects = read(tmp_path / "in.jsonl", lines(head, point))
    assert (schema.features, rejects) == (("value",), [])
    assert set(batch.context[schema.key[0]]) == {"a", "b"}


def test_one_series_after_another_gets_the_option_to_pass(tmp_path):
    rng = np.random.default_rng(0)
    text = lines("ts,host,v", lambda n: f"{MONDAY + n % 200},h{n // 200},{rng.normal()}", 600)
    (path := tmp_path / "in.csv").write_text(text)
    said = " ".join(ballgrow("run", path, "--out", tmp_path / "out").stdout.split())
    assert "start again 2 times" in said
    assert "--key host" in said
