"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from mipcallbacks.toolkit import Context, Options, SolveState
from mipcallbacks.toolkit.graph import Digraph

from .curves import Curves
from .methods.deviation import solve_by_deviation
from .methods.projection import solve_by_projection
from .state import RoutingState
from .traffic import Traffic


def two_arcs() -> Traffic:
    """A tiny problem: one demand over two parallel arcs with quadratic costs."""
    curves, ends = Curves.of(np.full(2, 4.0), np.ones(2), weight=1.0), np.arange(2)
    return Traffic(Digraph.of(2, [0, 0], [1, 1]), ends[:1].copy(), ends[1:].copy(), np.ones(1), curves)


@cache
def load_kernels() -> None:
    """Run the methods that have kernels on a tiny problem, once in a process."""
    for method in (solve_by_projection, solve_by_deviation):
        method(RoutingState(two_arcs(), SolveState(Context(Options(gap=0.01)))))
