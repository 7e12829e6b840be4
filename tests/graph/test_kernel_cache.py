import runpy
import sys

import pytest

from mipcallbacks.graph.kernel_cache import IS_USABLE

MODULE = """
from typing import NamedTuple
from mipcallbacks.graph.compiled import kernel
{name} = NamedTuple("{name}", [("size", float)])
@kernel
def doubled(pair):
    return 2 * pair.size
answer = doubled({name}(2.0))
"""


@pytest.mark.skipif(not IS_USABLE, reason="this numba gets the stock cache")
def test_a_cache_that_names_a_removed_class_is_rebuilt(tmp_path):
    for name in ("Before", "After"):
        (tmp_path / "upgraded.py").write_text(MODULE.format(name=name))
        assert runpy.run_path(str(tmp_path / "upgraded.py"), run_name="upgraded")["answer"] == 4
        assert "upgraded" not in sys.modules
