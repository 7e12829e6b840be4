"""For formulations: graph algorithms, and the decorators for kernels of their own."""

from mipcallbacks.graph.digraph import Commodities, Digraph, component_labels, group_positions
from mipcallbacks.graph.flows import decompose_flow, min_cut
from mipcallbacks.graph.path_sets import (
    PathFlow,
    Paths,
    arc_loads,
    enumerate_paths,
    merge_paths,
    path_lengths,
)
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
from mipcallbacks.graph.trees import cheapest_arborescence, depth_first, immediate_dominators
from mipcallbacks.jit.compiled import fill_array, kernel, lean_kernel, subroutine
