"""The undecomposed model: one commodity a source, and a cone for each option's delay."""

import numpy as np

from mipcallbacks.toolkit import Constraint, Extras, MatrixModel, QuadraticRow, Rows, power_of_two
from mipcallbacks.toolkit.graph import Commodities
from mipcallbacks.toolkit.separators import conservation_rows

from .master import Master


def compact(master: Master) -> MatrixModel:
    """An option y has the idle share s = y − load / capacity, and w s ≥ y² makes w − y its delay."""
    graph, (sources, amount), count = master.traffic.graph, master.commodities, len(master.arc)
    unit, arcs = power_of_two(amount.sum() / 256), np.arange(len(graph.tail))
    option, idle, wait = np.arange(3 * count).reshape(3, count)
    flow, size = 3 * count + np.arange(len(sources) * len(arcs)), master.capacity / unit
    carried = (np.tile(arcs, len(sources)), flow, 1.0), (master.arc, option, -size), (master.arc, idle, size)
    rows = [
        master.one_an_arc,
        conservation_rows(graph, Commodities(sources, amount / unit), 3 * count),
        Rows.from_terms(0.0, 0.0, len(arcs), *carried),
        Rows.from_terms(0.0, np.inf, count, (option, option, 1.0), (option, idle, -1.0)),
        Rows.from_terms(0.0, np.inf, count, (option, idle, 1 + master.budget), (option, option, -1.0)),
        Rows.from_terms(-np.inf, master.budget, 1, (0 * wait, wait, 1.0), (0 * wait, option, -1.0)),
    ]
    cones: list[Constraint] = [
        QuadraticRow([(y, y, 1.0), (s, w, -1.0)], [], [], "L", 0.0)
        for y, s, w in zip(option.tolist(), idle.tolist(), wait.tolist(), strict=True)
    ]
    upper = np.r_[np.ones(2 * count), np.full(count, 1 + master.budget), np.full(len(flow), np.inf)]
    cost = np.r_[master.cost, np.zeros(2 * count), np.tile(master.unit_cost * unit, len(sources))]
    is_integer = np.arange(len(cost)) < count
    return MatrixModel(0 * cost, upper, is_integer, cost, Rows.stack(rows), extras=Extras([], cones))
