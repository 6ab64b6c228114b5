"""Files that look like something else. Each is read rightly, or refused with its cause."""

import json

import numpy as np
import pandas as pd
import pytest

from stream_ballgrow import InputError
from tests.support.reading import read

VALUES = np.random.default_rng(0).normal(50, 9, (30, 3)).round(2)
ROWS = [",".join(map(str, row)) for row in VALUES]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in"


def test_a_comma_after_many_whole_numbers_is_not_guessed_at(path):
    rows = [f"{i * 7 % 13};{i % 5}" for i in range(1500)]
    _, batch, rejects = read(path, "\n".join(["a;b", *rows, "1", "6,279;1", "2.5;1"]))
    assert [reject.offset for reject in rejects] == [1500, 1501]
    assert "--decimal" in rejects[1].reason
    assert batch.values[-1].tolist() == [2.5, 1]
    assert read(path, decimal=",")[1].values[-1].tolist() == [6.279, 1]


def test_a_column_can_have_a_decimal_mark_of_its_own(path):
    _, batch, rejects = read(path, "lat;t;h\n52.781;6,33;5,16\n52.18;7,1;1.234,5\n52.5;7,2;3,5")
    assert not rejects
    assert batch.values[:2].tolist() == [[52.781, 6.33, 5.16], [52.18, 7.1, 1234.5]]


@pytest.mark.parametrize("row", ['#python,"hi, there",1,2,3', "#python hi 1 2 3"])
def test_a_record_can_start_like_a_comment(path, row):
    mark = "," if "," in row else " "
    lines = ["tag,note,a,b,c", *(f"x,y,{one}" for one in ROWS), "short", "# a b c d"]
    _, batch, _ = read(path, "\n".join(lines).replace(",", mark) + f"\n{row}\n")
    assert batch.values.tolist() == [*VALUES.tolist(), [1, 2, 3]]


@pytest.mark.parametrize(
    ("top", "form", "names"),
    [
        ("country,2019,2020,2021", "Peru,{}", ("2019", "2020", "2021")),
        ("a,b,c\ns,degC,pct", "{}", ("a", "b", "c")),
        ("lat,lon,height\n52.5,13.4,38\n\na,b,c", "{}", ("a", "b", "c")),
        ("a,b,c", "{},ok", ("a", "b", "c")),
    ],
)
def test_the_header_is_found(path, top, form, names):
    schema, batch, _ = read(path, "\n".join([top, *map(form.format, ROWS)]))
    assert schema.features == names
    assert np.array_equal(batch.values, VALUES)


def test_the_index_of_a_shuffled_frame_is_no_feature(path):
    frame = pd.DataFrame(VALUES, columns=list("abc")).sample(frac=1, random_state=0)
    assert read(path, frame.to_csv())[0].features == ("a", "b", "c")


@pytest.mark.parametrize("start", ["", "#fields\t"])
def test_a_later_header_must_keep_the_order(path, start):
    def joined(second):
        lines = [start + "a,b,c", *ROWS * 50, start + second, *ROWS]
        return "\n".join(lines).replace(",", "\t")

    assert len(read(path, joined("a,b,c"))[1]) == 51 * len(ROWS)
    with pytest.raises(InputError, match="another order"):
        read(path, joined("a,c,b"))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (pd.DataFrame(VALUES).to_json(), "orient='records'"),
        (json.dumps({"count": 30, "data": [{"a": 1.5}] * 30}, indent=1), "under 'data'"),
    ],
)
def test_a_table_in_one_json_object_is_refused(path, text, advice):
    with pytest.raises(InputError, match=advice):
        read(path, text)


def test_a_sentinel_matches_in_float32(path):
    pd.DataFrame(np.float32([[1, -999.9], [2, 3], [4, 5]]), columns=["a", "b"]).to_parquet(path)
    assert np.isnan(read(path, missing="-999.9")[1].values).sum() == 1


@pytest.mark.parametrize("clock", ["07", "0700", "070000"])
def test_a_compact_date_is_not_seconds_since_1970(path, clock):
    _, batch, _ = read(path, "\n".join(["time,a,b,c", *(f"20230101{clock},{r}" for r in ROWS)]))
    assert batch.times[0] == np.datetime64("2023-01-01T07", "ns").astype(int)


def test_a_short_year_could_come_first(path):
    with pytest.raises(InputError, match="day or the year first"):
        read(path, "t,a\n24-03-01 10:00:00,1.5\n24-03-02 10:00:00,2", time="t")
