import numpy as np
import pytest

import mipcallbacks as mc
from formulations.common.lookup import ByArc, Lookup

ENDS = [("a", "b"), ("b", "c"), ("c", "d"), ("c", "d"), ("b", "a"), (1, 2)]
ARCS = Lookup("arc", ENDS, ["ab", 0, None, "spare", None, None], [True, True, False, False, False, False])


def test_an_entry_is_found_by_position_ends_or_id():
    entries = ByArc("uvwxyz", ARCS)
    assert entries == list("uvwxyz")
    assert [entries[0], entries[np.int64(1)], entries[-1], entries[1:3]] == ["u", "v", "z", ["v", "w"]]
    assert [entries["a", "b"], entries["b", "a"], entries["c", "b"], entries[1, 2]] == list("uyvz")
    assert [entries["spare"], entries("ab"), entries(2), entries.by_id(0)] == list("xuwv")


@pytest.mark.parametrize(
    ("key", "words"),
    [(("c", "d"), "positions 2, 3"), ((2, 1), "not"), ("nowhere", "'nowhere'"), (None, "not"), ([0], "not")],
)
def test_a_key_that_names_no_arc_or_several_is_refused(key, words):
    with pytest.raises(mc.InputError, match=words):
        ByArc("uvwxyz", ARCS)[key]
