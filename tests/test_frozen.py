import numpy as np
import polars as pl
import pytest

from stream_ballgrow import FrozenModel, InputError, StreamDetector
from tests.support.fleets import eventful
from tests.support.golden import FORMATS
from tests.support.streams import blobs


def test_it_scores_as_the_detector_would_next_and_learns_nothing(tmp_path):
    detector = StreamDetector(k=3, window=1000, scores=True)
    published = detector.update(blobs(3000)).models[-1]
    detector.save(tmp_path / "state")
    records = np.vstack([blobs(50, seed=1), [[90, 0, 0]]])
    model, live = FrozenModel.load(tmp_path / "state"), detector.update(records).scores
    first = model.score(records)
    assert first["cluster", "score"].equals(live["cluster", "score"])
    assert first["alert"].arg_true().to_list() == [50]
    assert model.score(np.tile(records[-1], (20_000, 1)))["alert"].all()
    assert model.score(records).equals(first)
    assert model.score(records[-1:]).equals(first[-1])

    clusters = FrozenModel.from_result(published).score(records)
    assert clusters["cluster"].equals(first["cluster"])
    np.testing.assert_allclose(clusters["distance"], first["distance"])
    assert clusters["score"].null_count() == len(records)


def test_each_key_is_judged_by_its_saved_past(tmp_path):
    records, detector = (
        eventful(spikes_every=70),
        StreamDetector(key="host", window=500, scores=True),
    )
    detector.update(records[:6000])
    detector.save(tmp_path / "state")
    model, live = FrozenModel.load(tmp_path / "state"), detector.update(records[6000:6400])
    scored = model.score(records[6000:6400])
    np.testing.assert_allclose(scored["score"], live.scores["score"])
    assert (scored["alert"].arg_true() + 6000).to_list() == [a["offset"] for a in live.alerts] != []
    assert model.score(records[6000:6400]).equals(scored)


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_bad_record_keeps_its_row_and_a_bad_batch_is_named(folder):
    model = FrozenModel.load(folder / "state.ballgrow")
    with pytest.raises(InputError, match="do not fit the model"):
        model.score(pl.DataFrame({"other": [1.0]}))
    good = dict.fromkeys(model.features, 0)
    scored = model.score([good, good | {"a": "much"}, good | {"a": 500}, good | {"b": None}])
    assert scored["alert"].to_list() == [False, None, True, False]
    assert scored["error"].to_list() == [None, "'a' is not a number: 'much'", None, None]
    assert model.score([]).height == 0
