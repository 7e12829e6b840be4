"""Compiling the kernels of all ready-made cuts, or loading them from disk."""

from .network_design import cutsets, metric
from .tours import connectivity, rounded_capacity, subtours


def load_kernels() -> None:
    """Building a plugin loads its kernels. Numbers stand for the variables of a triangle's arcs."""
    arcs = {(node, (node + 1) % 3): node for node in range(3)}
    subtours(arcs)
    connectivity(arcs, directed=True, root=0)
    rounded_capacity(arcs, 1.0, 2.0, root=0)
    cutsets(arcs, {(0, 2): 1.0}, 1.0, links="directed")
    metric(arcs, {(0, 2): 1.0}, 1.0, links="directed", integer=True)
