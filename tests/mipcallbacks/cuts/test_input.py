"""Bad input is refused when a plugin is built, and building is when the slow things happen."""

import subprocess
import sys

import pytest

import mipcallbacks as mc
from mipcallbacks import cuts

X = {(0, 1): 0, (1, 2): 1, (0, 2): 2}
REFUSED = {
    "is not \\(tail, head\\)": lambda: cuts.subtours([0, 1, 2]),
    "no variables": lambda: cuts.subtours({}),
    "needs a root in a directed": lambda: cuts.connectivity(X, directed=True),
    "needs a root for optional": lambda: cuts.connectivity(X, directed=False, terminals={1: 3}),
    "terminal '1' is on no arc": lambda: cuts.connectivity(X, directed=False, terminals=["1"]),
    "paths must be": lambda: cuts.connectivity(X, directed=False, paths=0),
    "True or False": lambda: cuts.connectivity(X, directed="no"),
    "loads has no entry for 2": lambda: cuts.rounded_capacity(X, [0, 1], 5, root=0),
    "loads\\[1\\] must be": lambda: cuts.rounded_capacity(X, [0, -1, 1], 5, root=0),
    "capacity must be positive": lambda: cuts.rounded_capacity(X, 1, 0, root=0),
    "root 7 is on no arc": lambda: cuts.rounded_capacity(X, 1, 2, root=7),
    "did you mean 'undirected'": lambda: cuts.cutsets(X, {}, 1, links="undirect"),
    "target 5 is on no arc": lambda: cuts.cutsets(X, {(0, 5): 1}, 1, links="directed"),
    "demands must be a mapping": lambda: cuts.metric(X, [(0, 1, 2)], 1, links="directed", integer=True),
    "same keys": lambda: cuts.tangents([0], [1, 2], abs),
    "function must be a function": lambda: cuts.tangents(0, 1, 2.0),
    "two numbers in order": lambda: cuts.perspective(0, 1, 2, abs, domain=(1, 0)),
    "then a function": lambda: cuts.no_goods(X, None),
}

START_UP = """
import sys
import numpy as np
from mipcallbacks import cuts
from mipcallbacks.cuts import checker

assert not {"numba", "scipy", "highspy", "pyscipopt", "gurobipy", "cplex"} & set(sys.modules)
x = {(i, j): 14 * i + j for i in range(14) for j in range(i)}
demands = {(i, (i + 5) % 14): 3.0 for i in range(14)}

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("mipcallbacks")]
    return sum(len(k.overloads) for m in modules for k in vars(m).values() if hasattr(k, "py_func"))

for build in (
    lambda: cuts.connectivity(x, directed=False),
    lambda: cuts.rounded_capacity(x, 1, 3, root=0),
    lambda: cuts.subtours(x),
    lambda: cuts.metric(x, demands, 2, links="undirected", integer=True),
    lambda: cuts.metric(x, demands, 2, links="directed", integer=False),
):
    plugin, before = build(), loaded()
    for level in (0, 0.05, 0.15, 0.3, 1):
        plugin.separate(np.full(len(x), float(level)))
    assert loaded() == before, plugin.name
"""


@pytest.mark.parametrize("words", REFUSED)
def test_refused(words):
    with pytest.raises(mc.InputError, match=words):
        REFUSED[words]()


def test_importing_is_light_and_building_loads_every_kernel():
    subprocess.run([sys.executable, "-c", START_UP], check=True)
