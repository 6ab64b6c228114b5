import gzip
import os
import subprocess

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import BallGrowKMeans
from stream_ballgrow.records.blocks import BlockFile
from stream_ballgrow.records.choose import choose_schema
from stream_ballgrow.records.formats import open_input
from stream_ballgrow.settings import Columns, TextOptions
from tests.support.command import ballgrow, command, results, totals, write_csv
from tests.support.effort import long
from tests.support.schemas import assert_valid
from tests.support.streams import blobs, detect, offsets

OPTIONS = "--k", 3, "--outliers", 20, "--shards", 5, "--scale", "none"
PLANTED = list(range(7, 30_000, 1500))


def on_three_ranks(*arguments):
    line = command("-n", 3, *command("fit", *arguments), program="mpiexec")
    return subprocess.run(line, capture_output=True, text=True, timeout=200)


@pytest.fixture
def values():
    values = blobs(30_000)
    values[PLANTED] += np.random.default_rng(1).normal(100, 20, (20, 3))
    return values


def untidy_csv(path, values):
    lines = write_csv(path, values).read_text().splitlines()
    lines[20_001] = "1,2"
    lines[15_000:15_000] = ["", "# a note"]
    path.write_text("\ufeff" + "\r\n".join(["A title", *lines]))
    return path


@pytest.mark.parametrize("form", ["csv", "own files", *long("late quotes", "npy", "kmeans||")])
@pytest.mark.one_in(2)
def test_three_ranks_give_the_same_files_as_one_process(tmp_path, values, form):
    arguments = [tmp_path / "in.npy"]
    np.save(arguments[0], values)
    if form == "csv":
        arguments = [untidy_csv(tmp_path / "in.csv", values)]
    elif form == "late quotes":
        notes = ["x"] * 2000 + ["two\nlines"] * 28_000
        pl.DataFrame(values).with_columns(note=pl.Series(notes)).write_csv(tmp_path / "in.csv")
        arguments = [tmp_path / "in.csv"]
    elif form == "own files":
        arguments = [
            write_csv(tmp_path / f"{i}.csv", part) for i, part in enumerate(np.split(values, 4))
        ]
        arguments[1].write_bytes(gzip.compress(arguments[1].read_bytes()))
        arguments += ["--partition", "adversarial", "--objective", "median", "--rounds", 1]
    elif form == "kmeans||":
        arguments += ["--method", form]
    ballgrow("fit", *arguments, *OPTIONS, "--out", tmp_path / "1")
    done = on_three_ranks(*arguments, *OPTIONS, "--out", tmp_path / "3")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Results are in") == 1
    for path in (tmp_path / "1").iterdir():
        assert path.read_bytes() == (tmp_path / "3" / path.name).read_bytes(), path.name
    outliers = results(tmp_path / "3", "outliers")
    assert sorted(7500 * o["partition"] + o["offset"] for o in outliers) == PLANTED
    assert_valid("models", results(tmp_path / "3", "models"))
    assert_valid("outliers", outliers)
    found = totals(tmp_path / "3")
    assert found["read"] == 30_000
    assert found["communicated_points"] >= found["summary_points"] * (
        6 if form == "kmeans||" else 1
    )
    if form == "csv":
        assert [(r["offset"], r["line"]) for r in results(tmp_path / "3", "rejects")] == [
            (20_000, 20_005)
        ]
    if form == "npy":
        model = BallGrowKMeans(3, n_outliers=20, n_shards=5, random_state=0).fit(values)
        assert model.outlier_indices_.tolist() == offsets(outliers)
        assert model.cluster_centers_.tolist() == [
            c["center"] for c in results(tmp_path / "3", "models")[0]["clusters"]
        ]


def test_a_rank_reads_little_beyond_its_own_blocks(tmp_path, values, monkeypatch):
    path, read, real = str(write_csv(tmp_path / "in.csv", values)), [], os.pread
    source = open_input(path, TextOptions())
    file = BlockFile.open(path, source, shards=3)
    monkeypatch.setattr(
        os, "pread", lambda *arguments: read.append(arguments[1]) or real(*arguments)
    )
    counts = np.zeros((file.blocks, 3), int)
    list(file.read(np.arange(0, file.blocks, 3), choose_schema(source.sample, Columns()), counts))
    assert counts[:, 0].sum() == pytest.approx(10_000, rel=0.02)
    assert sum(read) < 0.4 * file.size


@pytest.mark.parametrize(
    ("extra", "message"), [([], "On rank 1: {} does not exist"), (["--k", 0], "--k is '0'")]
)
def test_an_error_ends_every_rank_with_one_message(tmp_path, values, extra, message):
    inputs = write_csv(tmp_path / "a.csv", values), tmp_path / "b.csv"
    done = on_three_ranks(*inputs, "--partition", "adversarial", "--out", tmp_path / "o", *extra)
    assert done.returncode == 2
    assert done.stderr.count("Error:") == 1
    assert message.format(inputs[1]) in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "options", [{"method": "rand"}, {"method": "kmeans++"}, {"objective": "median"}, {"project": 8}]
)
def test_the_stream_takes_the_papers_other_options(options):
    centers = np.random.default_rng(0).normal(0, 10, (3, 30))
    model = detect(blobs(6000, centers), k=3, window=2000, **options).models[-1]
    found = np.array([cluster["center"] for cluster in model["clusters"]])
    assert np.abs(found[:, None] - centers).max(axis=2).min(axis=0).max() < 0.7


def test_one_round_finds_a_burst_in_a_file_that_is_dealt_in_blocks(tmp_path):
    values = blobs(100_000).round(2)
    values[5000:5100] += np.random.default_rng(1).normal(0, 300, (100, 3)).round() + 2000
    options = "--k", 3, "--outliers", 100, "--shards", 20, "--rounds", 1, "--scale", "none"
    ballgrow("fit", write_csv(tmp_path / "in.csv", values), *options, "--out", tmp_path / "out")
    assert sorted(offsets(results(tmp_path / "out", "outliers"))) == list(range(5000, 5100))
