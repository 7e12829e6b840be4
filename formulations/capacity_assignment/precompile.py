"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from formulations.routing import precompile as routing
from mipcallbacks.toolkit import Network

from .block.flow_columns import flow_columns
from .cuts import AssignmentCuts
from .master import AssignmentMaster
from .statement import read_statement
from .subproblem import AssignmentSubproblem


@cache
def load_kernels() -> None:
    """Run the subproblem and each separator on a tiny problem, once in a process."""
    routing.load_kernels()
    arcs = [{"tail": 0, "head": 1, "modules": [(2, 1)]}]
    master = AssignmentMaster(
        read_statement(Network.of({"arcs": arcs, "demands": [(0, 1, 1)], "max_delay": 2}))
    )
    cuts = AssignmentCuts(master, AssignmentSubproblem(master, 0.1))
    cuts.cutsets.load_kernels()
    cuts.connectivity(np.zeros(1))
    cuts(master.model.upper)
    flow_columns(master.traffic)
