"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from mipcallbacks.toolkit.graph import cheapest_arborescence

from .exchange import improve_in_batches
from .feeder import sweep
from .heuristics import TreeSearch
from .layout import lay_out
from .load_indexed.annealing import Annealing
from .load_indexed.cuts import ExtendedCapacityCuts
from .load_indexed.levels import Levels
from .plugins import Formulation
from .reductions import without_impossible_arcs
from .statement import Arc, Statement


@cache
def load_kernels() -> None:
    """Building the plugins for a triangle calls every kernel, with the types of a real solve."""
    arcs = tuple(Arc(node, (node + 1) % 3, 1.0, capacity=1.0, reversible=True) for node in range(3))
    formulation = Formulation(
        lay_out(Statement(dict.fromkeys(range(3), (1.0, 0.0)), (0,), arcs)), contract=False
    )
    formulation.plugins(np.arange(formulation.master.width))
    layout = without_impossible_arcs(formulation.master.layout)
    lines, tree = layout.arcs, TreeSearch(layout).first()
    assert tree is not None
    improve_in_batches(lines, layout.load, tree, np.arange(len(lines.tail)), 1.0, np.inf)
    cheapest_arborescence(3, lines.tail, lines.head, lines.fixed_cost)
    sweep(np.arange(0), np.ones(0, complex), np.ones(1, complex), np.ones(1, complex))
    levels = Levels.of(formulation.master.layout)
    assert levels is not None
    Annealing(levels)(np.zeros(len(lines.tail)), 1)
    ExtendedCapacityCuts(levels)(np.zeros(len(levels.arc)))
