"""Compiling the kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from formulations.routing import precompile as routing
from mipcallbacks.toolkit import Context, SolveState

from .choices import pieces_of
from .cuts import Separator
from .instance import Instance
from .region import Region
from .root import first_bounding
from .search import Search


@cache
def load_kernels() -> None:
    routing.load_kernels()
    region = Region.whole(Instance(routing.two_arcs()))
    search = Search(region.instance, SolveState(Context()))
    search.start(region)
    bounding = first_bounding(search, region)
    bounding.price(0.0)
    relaxation = bounding.relaxation
    Separator(region, 1.0)(relaxation.uses, relaxation.estimate, "pattern", 1e-6)
    pieces_of(region, bounding.reduced().lengths, np.ones(1), None)
