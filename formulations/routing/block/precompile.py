"""Compiling a block's kernels, or loading them from disk, before any clock starts."""

from functools import cache

import numpy as np

from ..precompile import load_kernels, two_arcs
from .tangents import deepest_prices


@cache
def load_block_kernels() -> None:
    """Those of the methods, which solve the subproblem, and that of the tangents."""
    load_kernels()
    deepest_prices(two_arcs().curves, np.arange(3), np.ones(2), np.ones(2), np.ones(2), 1.0, 0.0)
