"""One table of 120 records, in the shapes of real exports. Record 77 is odd, in `bytes`."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from stream_ballgrow.records.batch import Batch, places_from
from stream_ballgrow.records.choose import choose_schema
from stream_ballgrow.records.export import export
from stream_ballgrow.records.extract import extract
from stream_ballgrow.records.formats.messages import decode_messages, sample_of
from stream_ballgrow.settings import Columns, TextOptions
from tests.support.command import ballgrow, results, totals
from tests.support.reading import read
from tests.support.streams import offsets

INPUTS = Path(__file__).parent / "formats/inputs"
CLEAN = np.loadtxt(INPUTS / "clean.csv", delimiter=",", skiprows=1)
NAMES = ["duration", "bytes", "packets"]
FEATURES = {
    "clean.csv": NAMES,
    "spreadsheet_export.csv": NAMES,
    "titled_utf16.txt": NAMES,
    "spaces_no_header.txt": ["x0", "x1", "x2"],
    "zeek_conn.log": NAMES,
    "nested.jsonl": ["flow.packets", "flow.bytes", "flow.duration"],
    "connect_envelope.jsonl": NAMES,
    "cut_short.csv": NAMES,
    "holes.csv": [*NAMES, "packets_2"],
}
TIMED = {"spreadsheet_export.csv": ":00Z", "zeek_conn.log": ":00.25Z", "nested.jsonl": ":00Z"}


@pytest.mark.parametrize("name", FEATURES)
def test_a_run_with_no_column_option(tmp_path, name):
    ballgrow(
        "run",
        INPUTS / name,
        "--k",
        2,
        "--outliers",
        1,
        "--window",
        120,
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    (model,), (alert,), found = (
        results(tmp_path, "models"),
        results(tmp_path, "alerts"),
        totals(tmp_path),
    )
    assert model["features"] == FEATURES[name]
    assert offsets(results(tmp_path, "outliers")) == [77] == offsets([alert])
    assert alert["why"][0]["feature"] == FEATURES[name][1]
    assert alert["time"] == (TIMED.get(name) and f"2025-03-14T11:17{TIMED[name]}")
    assert (found["accepted"], found["missing_values"]) == (120, 4 * (name == "holes.csv"))
    reasons = [reject["reason"] for reject in results(tmp_path, "rejects")]
    assert reasons == ["line 122: the row has 1 field, not 3"] * (name == "cut_short.csv")
    if name == "nested.jsonl":
        assert alert["context"]["flow_id"] == str(514000000000000 + 77 * 7919)


@pytest.mark.parametrize("name", sorted(FEATURES.keys() - {"holes.csv"}))
def test_the_values_are_those_of_the_clean_file(name):
    values = read(INPUTS / name)[1].values
    assert np.array_equal(values[:, ::-1] if name == "nested.jsonl" else values, CLEAN)


@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.parametrize(("arrow", "size"), [(False, 1), (False, 50), (True, 50)])
def test_what_send_makes_of_a_file_reads_back_as_the_file_does(name, arrow, size):
    schema, batch, rejects = read(INPUTS / name)
    values = [
        value
        for part in export([str(INPUTS / name)], TextOptions(), arrow, size)
        for value, _ in part
    ]
    chosen = choose_schema(sample_of(values), Columns())
    tables = [decoded.table for decoded in decode_messages(values, chosen)]
    parts = [extract(table, chosen, places_from(0, 0, table.count)) for table in tables]
    sent = Batch.join([part.batch for part in parts])
    assert (chosen.features, chosen.carried) == (schema.features, schema.carried)
    assert np.array_equal(sent.values, batch.values, equal_nan=True)
    assert np.array_equal(sent.times, batch.times)
    assert sum(len(part.rejects) for part in parts) == len(rejects)


def test_inspect_explains_each_column_and_its_output_is_a_config(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text(
        (INPUTS / "spreadsheet_export.csv").read_text().replace("bytes", 'bytes, "net"\x07')
    )
    shown = ballgrow("inspect", path).stdout
    assert "with decimal commas" in shown
    assert "left out: a time" in shown
    assert tomllib.loads(shown)["features"] == ["duration", 'bytes, "net"\x07', "packets"]
    (tmp_path / "c.toml").write_text(shown)
    ballgrow("fit", path, "--config", tmp_path / "c.toml", "--k", 2, "--out", tmp_path / "o")
    assert offsets(results(tmp_path / "o", "outliers")) == [77]


def test_inspect_reads_a_topic(stack):
    ballgrow("send", INPUTS / "zeek_conn.log", env=stack.env)
    config = tomllib.loads(ballgrow("inspect", stack.source, env=stack.env).stdout)
    assert (config["source"], config["features"], config["time"]) == (stack.source, NAMES, "ts")


@pytest.mark.parametrize(
    ("name", "records", "features"),
    [("kddcup.data_10_percent.gz", 494_021, 38), ("elec.csv", 45_312, 7)],
)
@pytest.mark.one_in(2)
def test_public_files_need_no_option(tmp_path, data_folder, name, records, features):
    ballgrow("run", data_folder / name, cwd=tmp_path)
    assert totals(tmp_path / "ballgrow-run")["accepted"] == records
    assert len(results(tmp_path / "ballgrow-run", "models")[0]["features"]) == features


def test_a_numeric_field_that_turns_up_later_is_reported(tmp_path):
    rows = [{"a": i % 7, "b": i % 5, **({"c": 1.5} if i > 1500 else {})} for i in range(2000)]
    done = ballgrow("run", "-", "--out", tmp_path, input="\n".join(map(json.dumps, rows)))
    assert "'c' is not a feature" in done.stderr
    assert totals(tmp_path)["new_fields"] == ["c"]
