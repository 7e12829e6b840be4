"""What the tests of every family ask."""

import numpy as np
import pytest

from tests.native import APIS

# Each solver's callback, and the loop on the second way into CPLEX; the engine's tests have them all.
on_every_api = pytest.mark.parametrize(
    ("api", "method"),
    [
        pytest.param(*api.values, "loop" if "docplex" in api.values else "callback", marks=api.marks)
        for api in APIS
    ],
)


def vector(plugin, values):
    """Values by key, in the plugin's own order. Keys left out are 0."""
    return np.array([values.get(key, 0.0) for key in plugin.variables.labels], dtype=float)


def numbered(keys):
    """Stand-ins for variables, where no model is solved: CPLEX's are plain indices too."""
    return {key: position for position, key in enumerate(keys)}


def removes(plugin, point):
    return bool(plugin.separate(point).violation(point).max(initial=0) > 1e-7)


def assert_valid(plugin, points, feasible):
    """Each row removes the point that it was made for, and no feasible one. Some rows must be made."""
    made, feasible = 0, np.array(feasible)
    for point in points:
        rows = plugin.separate(point)
        assert (rows.violation(point) > 0).all()
        for index, value, lower, upper in rows:
            activity = feasible[:, index] @ value
            assert lower - 1e-7 <= activity.min()
            assert activity.max() <= upper + 1e-7
        made += len(rows)
    assert made
