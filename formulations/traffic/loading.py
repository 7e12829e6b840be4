"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from mipcallbacks.columns.curves import Curves
from mipcallbacks.columns.deviation import solve_by_deviation
from mipcallbacks.columns.projection import solve_by_projection
from mipcallbacks.columns.search import Search
from mipcallbacks.columns.traffic import Traffic
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.graph.digraph import Digraph


def two_arcs() -> Traffic:
    curves, ends = Curves.of(np.full(2, 4.0), np.ones(2), weight=1.0), np.arange(2)
    return Traffic(Digraph.of(2, [0, 0], [1, 1]), ends[:1].copy(), ends[1:].copy(), np.ones(1), curves)


@cache
def load_kernels() -> None:
    for method in (solve_by_projection, solve_by_deviation):
        method(Search(two_arcs(), Standalone(Options(gap=0.01))))
