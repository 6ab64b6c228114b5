import gzip
import json
import os
import re
import resource
import signal
import subprocess

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import StreamDetector
from tests.support.command import ballgrow, command, results, totals, write_csv
from tests.support.effort import long
from tests.support.needs import wait_for
from tests.support.streams import blobs, detect, distances, offsets


@pytest.fixture
def values():
    values = blobs(5000)
    values[[700, 3333], 2] += 80
    return values


@pytest.fixture
def piped(tmp_path):
    """Start a run on a pipe that holds a window and a half."""
    started = []

    def start(*options):
        arguments = command("run", "-", "--window", 1000, "--out", tmp_path / "out", *options)
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        started.append(process := subprocess.Popen(arguments, **pipes, start_new_session=True))
        process.stdin.write(write_csv(tmp_path / "in.csv", blobs(1499)).read_bytes() + b"0,99,0\n")
        process.stdin.flush()
        alerts = tmp_path / "out/alerts.jsonl"
        wait_for(lambda: alerts.exists() and alerts.read_text(), "the alert in the open window")
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.long
def test_one_worker_four_workers_and_python_agree(tmp_path, values):
    path = write_csv(tmp_path / "in.csv", values, "x0,x1,x2")
    for n in (1, 4):
        done = ballgrow(
            "run", path, "--window", 1000, "--scores", "--workers", n, "--out", tmp_path / str(n)
        )
    assert contents(tmp_path / "1") == contents(tmp_path / "4")
    embedded = detect(values, window=1000, scores=True)
    for kind in ("models", "outliers", "alerts"):
        assert results(tmp_path / "1", kind) == getattr(embedded, kind)
    assert pl.read_csv(tmp_path / "1/scores.csv").equals(embedded.scores)
    assert embedded.scores["offset"].to_list() == list(range(5000))
    assert re.search(r"offset 3333, .*: x2 ", done.stdout)


def test_several_inputs_of_several_formats_are_one_stream(tmp_path, values):
    names = ["x0", "x1", "x2"]
    lines = "".join(
        json.dumps(dict(zip(names, row, strict=True))) + "\n" for row in values[:2000].tolist()
    )
    (tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(lines.encode()))
    np.save(tmp_path / "b.npy", values[2000:4000])
    text = write_csv(tmp_path / "c.csv", values[4000:, ::-1], "x2,x1,x0").read_text() + "1,2\n"
    ballgrow("run", "a.jsonl.gz", "b.npy", "-", "--window", 1000, cwd=tmp_path, input=text)
    out = tmp_path / "ballgrow-run"
    assert [(a["partition"], a["offset"]) for a in results(out, "alerts")] == [(0, 700), (1, 1333)]
    assert [(r["partition"], r["offset"], r["line"]) for r in results(out, "rejects")] == [
        (2, 1000, 1002)
    ]
    assert [totals(out)[key] for key in ("read", "accepted", "rejected")] == [5001, 5000, 1]


def test_flags_beat_the_environment_which_beats_the_file(tmp_path, values):
    write_csv(tmp_path / "in.csv", values)
    (tmp_path / "b.toml").write_text('k = 1\nwindow = 100\noutliers = 3\nignore = ["B "]')
    env = os.environ | {"BALLGROW_K": "4", "BALLGROW_WINDOW": "2500"}
    ballgrow("run", "in.csv", "--config", "b.toml", "--k", 2, "--out", "o", cwd=tmp_path, env=env)
    model = results(tmp_path / "o", "models")[0]
    assert (len(model["clusters"]), model["records"], model["features"]) == (2, 2500, ["a", "c"])
    assert totals(tmp_path / "o")["outliers"] == 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.csv --k 0", "--k is '0'"),
        ("in.csv --window soon", "--window is 'soon'"),
        ("in.csv --window 5s", "Pass --time"),
        ("in.csv --features bites", "Did you mean 'bytes'"),
        ("in.csv --rule pakets:up", "Did you mean 'packets'"),
        ("in.csv --config bad.toml", "Did you mean 'horizon'"),
        ("in.csv --warm-start in.csv", "not written by ballgrow"),
        ("in.csv nowhere.csv", "nowhere.csv does not exist"),
        ("empty.csv", "no records"),
        ("words.csv", "no numeric column"),
    ],
)
def test_bad_usage_is_one_message_and_status_2(tmp_path, arguments, message):
    write_csv(tmp_path / "in.csv", blobs(20), "bytes,packets,c")
    (tmp_path / "empty.csv").touch()
    (tmp_path / "words.csv").write_text("a,b\nfoo,bar\n")
    (tmp_path / "bad.toml").write_text("horizn = 3")
    done = ballgrow("run", *arguments.split(), "--out", "o", status=2, cwd=tmp_path)
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert not (tmp_path / "o").exists()


def test_an_earlier_run_is_replaced_only_on_request(tmp_path, values):
    arguments = "run", write_csv(tmp_path / "in.csv", values), "--out", tmp_path / "o"
    ballgrow(*arguments, "--scores")
    before = contents(tmp_path / "o")
    assert "--overwrite" in ballgrow(*arguments, status=2).stderr
    assert contents(tmp_path / "o") == before
    ballgrow(*arguments, "--overwrite")
    assert contents(tmp_path / "o").keys() == before.keys() - {"scores.csv"}


@pytest.mark.parametrize(
    ("name", "room", "failing"),
    [("run", 100, ".jsonl"), ("run", 30_000, "state.ballgrow"), ("fit", 30_000, "report.html")],
)
@pytest.mark.one_in(3)
def test_a_full_disk_is_named_and_leaves_the_earlier_state(tmp_path, values, name, room, failing):
    out = tmp_path / "o"
    arguments = write_csv(tmp_path / "in.csv", values), "--out", out, "--overwrite", "--outliers", 1
    again = name, *arguments, *(["--warm-start", out] if name == "run" else [])
    ballgrow("run", *arguments)
    state = contents(out)["state.ballgrow"]
    ballgrow(*again)  # So that no kernel is left to be cached.
    assert ("state.ballgrow" in contents(out)) == (name == "run")
    (out / "state.ballgrow").write_bytes(state)
    done = ballgrow(
        *again, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert re.search(f"Error: .*{out}/\\w*{failing}", done.stderr)
    assert contents(out)["state.ballgrow"] == state
    assert not list(out.glob(".*"))


def test_a_killed_run_leaves_the_earlier_state(tmp_path, piped):
    (out := tmp_path / "out").mkdir()
    detector = StreamDetector(window=1000)
    detector.update(pl.DataFrame(blobs(1000), list("abc")))
    detector.save(out / "state.ballgrow")
    state = contents(out)["state.ballgrow"]
    (out / ".state.ballgrow.part").write_text("left by a kill during a write")
    piped("--warm-start", out, "--overwrite").kill()
    assert contents(out)["state.ballgrow"] == state
    assert not list(out.glob(".*"))


def test_a_cut_gzip_file_keeps_what_came_before(tmp_path, values):
    packed = gzip.compress(write_csv(tmp_path / "in.csv", values).read_bytes())
    (tmp_path / "cut.gz").write_bytes(packed[:-9000])
    done = ballgrow("run", tmp_path / "cut.gz", "--out", tmp_path / "o", status=2)
    assert "cut short" in done.stderr
    assert totals(tmp_path / "o")["accepted"] > 4000


def test_ctrl_c_closes_the_open_window(tmp_path, piped):
    process = piped()
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait() == 0
    assert b"Traceback" not in process.stderr.read()
    assert [model["records"] for model in results(tmp_path / "out", "models")] == [1000, 500]
    assert (totals(tmp_path / "out")["read"], totals(tmp_path / "out")["complete"]) == (1500, False)


@pytest.mark.parametrize(
    ("form", "window"),
    [("parquet", 100), ("csv", "100s"), *long(*((x, 100) for x in ("npy", "ipc", "avro", "csv")))],
)
@pytest.mark.one_in(2)
def test_a_signal_leaves_the_rest_of_a_file_unread(tmp_path, form, window):
    frame = pl.DataFrame(blobs(100_000).round(1)).with_columns(time=pl.int_range(100_000) + 2**30)
    with (path := tmp_path / "in").open("wb") as file:
        np.save(file, frame.to_numpy()) if form == "npy" else getattr(frame, f"write_{form}")(file)
    models = tmp_path / "o/models.jsonl"
    with subprocess.Popen(command("run", path, "--window", window, "--out", models.parent)) as run:
        wait_for(lambda: models.exists() and models.stat().st_size, "the first model")
        run.send_signal(signal.SIGTERM if form == "parquet" else signal.SIGINT)
    found = totals(models.parent)
    assert (run.returncode, found["complete"]) == (0, False)
    assert found["read"] < 20_000
    assert sum(model["records"] for model in results(models.parent, "models")) == found["read"]


def test_small_windows_count_each_reject_and_missing_value_once(tmp_path):
    rows = ["1" if i % 200 == 199 else f"{i % 7},{i % 5 or ''},{i % 3}" for i in range(1000)]
    ballgrow("run", "-", "--window", 20, "--out", tmp_path, input="\n".join(["a,b,c", *rows]))
    assert offsets(results(tmp_path, "rejects")) == [199, 399, 599, 799, 999]
    assert (totals(tmp_path)["accepted"], totals(tmp_path)["missing_values"]) == (995, 200)


def test_a_quiet_pipe_closes_its_window(tmp_path, piped):
    process = piped("--window-timeout", "300ms")
    wait_for(lambda: len(results(tmp_path / "out", "models")) == 2, "the second model")
    assert process.poll() is None


def test_the_demo_finds_what_it_planted(tmp_path):
    output = ballgrow("demo", cwd=tmp_path).stdout
    flows, fleet = re.findall(r"Found (\d+) of the (\d+).* (\d+) other", output)
    found, planted, other = map(int, flows)
    assert found >= 0.98 * planted > 300
    assert other <= 5
    assert fleet[:2] == ("40", "40")
    assert int(fleet[2]) <= 5
    episodes = re.findall(r"Of (\d+) episodes, (\d+) became one major.* (\d+) other", output)
    assert episodes == [("3", "3", "0"), ("5", "5", "0"), ("2", "2", "0")]
    for folder, count in (("ballgrow-demo", 3), ("ballgrow-demo/fleet", 5)):
        events = [e for e in results(tmp_path / folder, "incidents") if e["severity"] == "major"]
        assert (
            sorted(event["outcome"] or "" for event in events) == [""] * count + ["ended"] * count
        )
    assert [one["key"] for one in events if one["key_count"] == 4] == ["web-09"] * 2
    assert results(tmp_path / "ballgrow-demo/fleet", "drift") == []
    assert [event["kind"] for event in results(tmp_path / "ballgrow-demo", "drift")] == ["moved"]


@pytest.mark.long
def test_kdd_is_the_same_with_one_and_two_workers_and_its_outliers_are_exact(tmp_path, kdd):
    path, options = kdd
    for n in (1, 2):
        ballgrow("run", path, *options, "--workers", n, "--out", tmp_path / str(n))
    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    assert totals(tmp_path / "1")["accepted"] == 494_021
    models, outliers = (results(tmp_path / "1", kind) for kind in ("models", "outliers"))
    frame = pl.read_csv(path, has_header=False, infer_schema_length=None)
    records = frame[:, [int(name[1:]) for name in models[0]["features"]]].to_numpy()
    for model in models:
        start = 10_000 * model["window"]
        far = distances(records[start : start + 10_000], model).min(axis=1)
        found = np.array(offsets(o for o in outliers if o["window"] == model["window"])) - start
        np.testing.assert_allclose(far[found], np.sort(far)[::-1][: round(len(far) / 100)])
