import json

import numpy as np
import pytest

from stream_ballgrow.results import jsonrows

NAMES = ["100%", "%b", 'a"b', "],[", "é,\n"]


def test_any_name_and_a_missing_value_come_out_as_json():
    table = np.array([[1.5, np.nan, -0.0, 1e300, 3], [5e-324, 2, np.nan, 4, 5]])
    rows = [json.loads(text) for text in jsonrows.named_numbers(NAMES, table)]
    assert [list(row) for row in rows] == [NAMES, NAMES]
    assert [list(row.values()) for row in rows] == [
        [1.5, None, 0, 1e300, 3],
        [5e-324, 2, None, 4, 5],
    ]


def test_columns_nest():
    items = jsonrows.objects(
        {"%s": jsonrows.each(NAMES[:3]), "n": jsonrows.numbers(np.arange(6)[::2])}
    )
    assert [json.loads(text) for text in jsonrows.arrays(items, np.array([2, 0, 1]))] == [
        [{"%s": "100%", "n": 0}, {"%s": "%b", "n": 2}],
        [],
        [{"%s": 'a"b', "n": 4}],
    ]


@pytest.mark.parametrize(
    "column", [jsonrows.numbers(np.zeros(0)), jsonrows.named_numbers(NAMES, np.zeros((0, 5)))]
)
def test_no_rows_give_no_text(column):
    assert column == []
