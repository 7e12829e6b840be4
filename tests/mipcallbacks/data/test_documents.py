import json

import numpy as np
import pytest

from mipcallbacks.core.errors import InputError
from mipcallbacks.data import documents


def test_a_dump_has_one_record_a_line_and_takes_numpy_values():
    text = documents.dump({"rows": [{"a": np.int64(1)}, {"a": np.array([0.1, 2])}], "none": {}, "ö": []})
    assert json.loads(text) == {"rows": [{"a": 1}, {"a": [0.1, 2]}], "none": {}, "ö": []}
    assert [row.error("").line for row in documents.parse(text, "file").records("rows", "row")] == [3, 4]


@pytest.mark.parametrize("text", ["[" * 200_000, '{"a": ' + "9" * 5000 + "}"], ids=["deep", "long"])
def test_json_beyond_the_limits_of_the_parser(text):
    with pytest.raises(InputError, match=r"^file"):
        documents.parse(text, "file")
