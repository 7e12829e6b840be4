"""The textbook model: a flow on each arc, and the loss as a quadratic objective."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Extras, InputError, Ints, MatrixModel, Rows
from mipcallbacks.toolkit.graph import components

from .chains import plain_choices
from .layout import Layout
from .master import Master


def compact(layout: Layout) -> tuple[Master, MatrixModel]:
    if layout.has_function.any():
        raise InputError("the method 'compact' cannot hold a Python cost function; use 'callback' or 'loop'")
    master = Master(layout, plain_choices(layout), flows=True, estimates=False)
    weight = (layout.arcs.loss * master.flow_unit**2).tolist()
    can_flow = (master.model.lower != 0) | (master.model.upper != 0)
    squares = [
        (j, j, w)
        for flow in master.flow.tolist()
        for j, w in zip(flow, weight, strict=True)
        if w and can_flow[j]
    ]
    model = replace(master.model, extras=Extras(squares))
    return master, _connected(layout, model)


def _connected(layout: Layout, model: MatrixModel) -> MatrixModel:
    """Loads rule out a cycle unless they add up to 0 on it. Where they may, a unit flow does it instead."""
    load, tail, head = layout.load[:, 0], layout.arcs.tail, layout.arcs.head
    is_doubtful = (load <= 1e-4 * load.sum()) | (load.min() < 0)
    is_doubtful[0] = False
    among = is_doubtful[tail] & is_doubtful[head]
    if _is_forest(len(load), tail[among], head[among]):
        return model
    own, need = np.arange(len(tail)), is_doubtful * 1.0
    flow, zeros = model.width + own, np.zeros(len(own))
    model = model.beside(MatrixModel(zeros, zeros + need.sum(), zeros > 0, zeros))
    rows = [
        model.rows,
        Rows.from_terms(need, need, len(load), (head, flow, 1.0), (tail, flow, -1.0)).take(
            np.arange(1, len(load))
        ),
        Rows.from_terms(0.0, np.inf, len(own), (own, flow, -1.0), (own, own, need.sum())),
    ]
    return replace(model, rows=Rows.stack(rows))


def _is_forest(nodes: int, tail: Ints, head: Ints) -> bool:
    """Arcs between the same two nodes count as one edge."""
    edges = len(np.unique(np.minimum(tail, head) * nodes + np.maximum(tail, head)))
    return bool(edges + components(nodes, tail, head).max() + 1 == nodes)
