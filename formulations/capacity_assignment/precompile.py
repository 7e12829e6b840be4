"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from formulations.routing import precompile as routing
from mipcallbacks.toolkit import Network

from .cuts import DesignCuts
from .master import Master
from .statement import state
from .subproblem import Subproblem


@cache
def load_kernels() -> None:
    routing.load_kernels()
    arcs = [{"tail": 0, "head": 1, "modules": [(2, 1)]}]
    master = Master(state(Network.of({"arcs": arcs, "demands": [(0, 1, 1)], "max_delay": 2})))
    cuts = DesignCuts(master, Subproblem(master, 0.1))
    cuts.cutsets.load_kernels()
    cuts.connectivity(np.zeros(1))
    cuts(master.model.upper)
