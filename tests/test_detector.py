import resource

import numpy as np
import polars as pl
import pytest

from stream_ballgrow import InputError, StreamDetector
from tests.support.streams import blobs, detect, offsets


def test_alerts_come_with_their_batch_and_models_with_the_window():
    detector = StreamDetector(k=3, window=1000)
    assert len(detector.update(blobs(1000)).models) == 1
    results = detector.update([[0, 0, 0], [0, 99, 0]])
    assert (offsets(results.alerts), results.models) == ([1001], [])
    assert detector.flush().models[0]["records"] == 2


def test_arrays_frames_and_dicts_agree():
    values = blobs(600)
    frame = pl.DataFrame(values, schema=["x0", "x1", "x2"])
    forms = [frame, frame.to_dicts(), values.tolist(), frame.to_arrow(), np.asfortranarray(values)]
    assert all(detect(form, window=200) == detect(values, window=200) for form in forms)


@pytest.mark.parametrize("kind", [float, int])
def test_a_masked_cell_is_a_missing_value(kind):
    values = (10 * blobs(1200)).astype(kind)
    values[1100, 1] = -9999
    gappy = np.where(values == -9999, np.nan, values)
    assert offsets(detect(values, window=500).alerts).count(1100) == 1
    assert detect(np.ma.masked_equal(values, -9999), window=500) == detect(gappy, window=500)


def test_a_matrix_is_an_array():
    values = blobs(300)
    assert detect(values.view(np.matrix), window=200) == detect(values, window=200)


def test_the_callers_array_is_not_changed_or_kept():
    values = blobs(300)
    values[5, 0] = np.inf
    reused, detector = values.copy(), StreamDetector()
    detector.update(reused)
    assert np.array_equal(reused, values)
    reused[:] = 0
    assert detector.flush() == detect(values)


def test_a_bad_record_is_rejected_and_text_travels():
    records = [{"host": f"h{i}", "a": float(a)} for i, a in enumerate(blobs(200, [[0]]).ravel())]
    records[7]["a"], records[9]["a"] = "oops", 99
    results = detect(records)
    assert [(r["offset"], r["reason"]) for r in results.rejects] == [
        (7, "'a' is not a number: 'oops'")
    ]
    assert [(a["offset"], a["context"]) for a in results.alerts] == [(9, {"host": "h9"})]


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: StreamDetector(k=0), "k is 0"),
        (lambda: StreamDetector(windw=5), "Did you mean 'window'"),
        (lambda: StreamDetector().update(np.zeros(3)), "2-D array"),
        (lambda: StreamDetector().update({"a": 1}), "list of dicts"),
        (
            lambda: [d := StreamDetector(), d.update(blobs(5)), d.update(np.ones((2, 4)))],
            "4 columns",
        ),
    ],
)
def test_misuse_is_named(use, message):
    with pytest.raises(InputError, match=message):
        use()


def test_a_failed_save_leaves_the_earlier_file(tmp_path):
    detector = StreamDetector(window=500)
    detector.update(blobs(500))
    (file := tmp_path / "state").write_text("earlier")
    file.chmod(0o600)
    (link := tmp_path / "link").symlink_to(file)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as caught:
            detector.save(link)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (caught.value.filename, file.read_bytes()) == (str(file), b"earlier")
    assert sorted(tmp_path.iterdir()) == [link, file]
    detector.save(link)
    assert file.read_bytes() != b"earlier"
    assert file.stat().st_mode & 0o777 == 0o600
