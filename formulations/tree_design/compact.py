"""The textbook model, which a solver takes whole."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Extras, InputError, Ints, MatrixModel, Rows
from mipcallbacks.toolkit.graph import component_labels

from .layout import TreeLayout
from .master import TreeMaster, edge_keys
from .preprocessing.chains import uncontracted

_NEGLIGIBLE_LOAD = 1e-4
"""The share of the total load below which a load might be fed within the solver's tolerances alone."""


def compact_model(layout: TreeLayout) -> tuple[TreeMaster, MatrixModel]:
    """The textbook model, which needs no cuts: a flow on each arc, and the loss as a quadratic objective."""
    if layout.has_function.any():
        raise InputError("the method 'compact' cannot hold a Python cost function; use 'callback' or 'loop'")
    master = TreeMaster(layout, uncontracted(layout), with_flows=True, with_loss=False)
    weights = (layout.arcs.loss * master.flow_unit**2).tolist()
    can_flow = (master.model.lower != 0) | (master.model.upper != 0)
    squares = [
        (column, column, weight)
        for columns in master.flow_columns.tolist()
        for column, weight in zip(columns, weights, strict=True)
        if weight and can_flow[column]
    ]
    return master, _without_cycles(layout, replace(master.model, extras=Extras(squares)))


def _without_cycles(layout: TreeLayout, model: MatrixModel) -> MatrixModel:
    """Loads rule out a cycle unless they add up to 0 on it. Where they may, one more flow does it instead.

    That flow brings one unit from the source to each node that could lie on such a cycle.
    """
    load, tail, head = layout.least_load[:, 0], layout.arcs.tail, layout.arcs.head
    nodes, arc = len(load), np.arange(len(tail))
    needs_unit = np.ones(nodes, bool) if layout.has_negative_load else load <= _NEGLIGIBLE_LOAD * load.sum()
    needs_unit[0] = False
    among = needs_unit[tail] & needs_unit[head]
    if _is_forest(nodes, tail[among], head[among]):
        return model
    need, flow, zeros = needs_unit.astype(float), model.width + arc, np.zeros(len(arc))
    model = model.beside(MatrixModel(zeros, np.full(len(arc), need.sum()), np.zeros(len(arc), bool), zeros))
    conservation = Rows.from_terms(need, need, nodes, (head, flow, 1.0), (tail, flow, -1.0))
    only_on_the_tree = Rows.from_terms(0.0, np.inf, len(arc), (arc, flow, -1.0), (arc, arc, need.sum()))
    rows = [model.rows, conservation.take(np.arange(1, nodes)), only_on_the_tree]
    return replace(model, rows=Rows.stack(rows))


def _is_forest(nodes: int, tail: Ints, head: Ints) -> bool:
    """Arcs between the same two nodes count as one edge."""
    edges = len(np.unique(edge_keys(nodes, tail, head)))
    return bool(edges + component_labels(nodes, tail, head).max() + 1 == nodes)
