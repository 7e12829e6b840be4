"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from formulations.routing import precompile as routing
from mipcallbacks.toolkit import Context, SolveState

from .branch_and_price.root import unsolved_root
from .cuts.separator import ArcCutSeparator
from .domain import ArcDomain
from .heuristics.incumbent import UnsplittableIncumbent
from .layout import UnsplittableData
from .master.mip import list_choices


@cache
def load_kernels() -> None:
    """Call every kernel once, on one demand and two arcs."""
    routing.load_kernels()
    domain = ArcDomain.full(UnsplittableData(routing.two_arcs()))
    incumbent = UnsplittableIncumbent(domain.data, SolveState(Context()))
    incumbent.construct(domain)
    root = unsolved_root(incumbent, domain)
    root.price(0.0)
    ArcCutSeparator(domain, 1.0)(root.lp.uses, root.lp.estimate, "pattern", 1e-6)
    list_choices(domain, root.reduced_costs().lengths, np.ones(1), None)
