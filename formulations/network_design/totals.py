"""Integer columns for the number of modules across small cuts, so that the solver can branch on them.

Where modules are small or a cut has many arcs, branching on one arc only moves the flow to its neighbour.
A total leaves no such way out.
"""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import MatrixModel, Rows

from .layout import OPENING, Layout

MAX_NODES = 60
"""In a larger network the tree stays too small to gain from them."""
MAX_ITEMS = 20_000
"""The totals are found in a table of cuts by items, which takes seconds to sort above this."""


def with_totals(layout: Layout, model: MatrixModel) -> MatrixModel:
    """The cuts are those into and out of each node and each pair of neighbours."""
    graph, alone = layout.graph, np.eye(layout.graph.nodes, dtype=bool)
    sets = np.r_[alone, alone[graph.tail] | alone[graph.head]]
    sets = np.r_[sets, ~sets]
    cut, arc = (sets[:, graph.tail] & ~sets[:, graph.head]).nonzero()
    crosses = np.zeros((len(sets), len(layout.supply.base)), bool)
    crosses[cut, layout.arc_link[arc]] = True
    members = np.unique(crosses[:, layout.item_link] & (layout.item_kind != OPENING), axis=0)
    members = members[members.sum(axis=1) > 1]
    (row, item), each = members.nonzero(), np.arange(len(members))
    zeros = np.zeros(len(members))
    rows = Rows.from_terms(0.0, 0.0, len(members), (row, item, 1.0), (each, model.width + each, -1.0))
    model = model.beside(MatrixModel(zeros, members @ layout.item_upper, zeros == 0, zeros))
    return replace(model, rows=Rows.stack([model.rows, rows]))
