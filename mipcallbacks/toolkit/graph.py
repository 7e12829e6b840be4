"""For formulations: graph algorithms, and the decorators for kernels of their own."""

from mipcallbacks.graph.arborescence import cheapest_arborescence
from mipcallbacks.graph.components import components
from mipcallbacks.graph.digraph import Commodities, Digraph, grouped
from mipcallbacks.graph.dominators import depth_first, immediate_dominators
from mipcallbacks.graph.flow_decomposition import decompose
from mipcallbacks.graph.max_flow import min_cut
from mipcallbacks.graph.path_sets import PathFlow, Paths, arc_loads, merged, path_lengths
from mipcallbacks.graph.quickest import quickest_path
from mipcallbacks.graph.shortest_paths import (
    demand_distance,
    dijkstra,
    heap_pop,
    heap_push,
    shortest_paths,
    tree_path,
    working_space,
)
from mipcallbacks.graph.simple_paths import listed_paths
from mipcallbacks.kernels.compiled import kernel
from mipcallbacks.kernels.lean import fill, lean_kernel, subroutine
