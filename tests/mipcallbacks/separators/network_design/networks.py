"""Tiny random networks, and a judge of designs that shares nothing with the separators."""

import random

import numpy as np
from scipy.optimize import linprog, milp

from formulations.network_design.layout import OPENING
from formulations.network_design.statement import Arc, Demand, DesignStatement, Module


def arc(tail, head, *modules, fixed_cost=0.0, capacity=0.0, unit_cost=0.0):
    return Arc(tail, head, fixed_cost, capacity, unit_cost, tuple(Module(*each) for each in modules))


def statement_of(arcs, demands, links="directed", nodes=()):
    nodes = dict.fromkeys([*nodes, *(end for each in arcs for end in (each.tail, each.head))])
    return DesignStatement(
        "network-design", tuple(nodes), tuple(arcs), tuple(Demand(*each) for each in demands), links
    )


def random_statement(seed, links, *, nodes=None, unit_costs=False):
    """A ring with modules, which can carry anything, and some more arcs: parallel, loops or useless."""
    draw = random.Random(seed)
    nodes = nodes or draw.choice([3, 3, 4])
    scale = draw.choice([1, 1, 0.1, 1e6])
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [(draw.randrange(nodes), draw.randrange(nodes)) for _ in range(draw.randint(1, nodes - 1))]
    arcs = []
    for position, pair in enumerate(ends):
        sizes = draw.sample([3, 4, 5, 7, 12], draw.choice([1, 1, 2] if position < nodes else [0, 1, 2]))
        arcs.append(
            arc(
                *pair,
                *((size * scale, draw.randint(size, 2 * size)) for size in sizes),
                fixed_cost=draw.choice([0, 5]),
                capacity=draw.choice([0, 0, 1, 2.5, 6]) * scale,
                unit_cost=draw.choice([0.3, 1, 2] if position < nodes else [0, 0.1, 0.2])
                / scale
                * unit_costs,
            )
        )
    demands = [(*draw.sample(range(nodes), 2), draw.choice([1, 2, 2.5, 3, 4]) * scale) for _ in range(nodes)]
    return statement_of(arcs, demands, links, range(nodes))


class Judge:
    """Routes each demand on its own listed paths, straight from the statement."""

    def __init__(self, layout):
        self.layout, statement = layout, layout.statement
        self._unit = max(demand.amount for demand in statement.demands)
        links = len(statement.arcs)
        steps = [(each.tail, each.head, link) for link, each in enumerate(statement.arcs)]
        if statement.link_kind != "directed":
            shift = links * (statement.link_kind == "bidirected")
            steps += [(head, tail, link + shift) for tail, head, link in steps]

        def paths(node, target, seen):
            if node == target:
                yield []
                return
            for tail, head, row in steps:
                if tail == node and head not in seen:
                    yield from ([row, *rest] for rest in paths(head, target, seen | {head}))

        columns = [
            (k, path)
            for k, demand in enumerate(statement.demands)
            for path in paths(demand.source, demand.target, {demand.source})
        ]
        self._load = np.array([[row in path for _, path in columns] for row in range(2 * links)], float)
        self._serves = np.array([[k == own for own, _ in columns] for k in range(len(statement.demands))])
        self._cost = np.tile([each.unit_cost for each in statement.arcs], 2) @ self._load * self._unit
        self._amounts = [demand.amount / self._unit for demand in statement.demands]
        self._known = {}

    def capacity(self, items):
        layout, arcs = self.layout, self.layout.statement.arcs
        capacity = np.array([each.capacity for each in arcs], float)
        for link, kind, count in zip(layout.item_link, layout.item_kind, items, strict=True):
            if kind == OPENING:
                capacity[link] -= (1 - count) * arcs[link].capacity
            else:
                capacity[link] += count * arcs[link].modules[kind].capacity
        return capacity

    def detour(self, items):
        """The least value of the master's last column, or inf if the demands do not fit."""
        capacity = np.minimum(np.tile(self.capacity(items), 2) / self._unit, sum(self._amounts))
        if (key := capacity.tobytes()) not in self._known:
            found = linprog(self._cost, self._load, capacity, self._serves, self._amounts)
            assert found.status in (0, 2)
            self._known[key] = found.fun if found.success else np.inf
        return self._known[key] / self.layout.cost_unit - self.layout.shortest_routing_cost

    def least_activity(self, index, value):
        """The least that any feasible design, with its routing cost, gives to a row's left-hand side."""
        layout, paths = self.layout, len(self._cost)
        items = len(layout.item_cost)
        row = np.zeros(items + 1)
        row[index] = value
        base = self.capacity(np.zeros(items))
        adds = np.array([self.capacity(unit) - base for unit in np.eye(items)]).T
        switch = {
            link: item for item, link in enumerate(layout.item_link) if layout.item_kind[item] == OPENING
        }
        only_if_open = np.zeros((items, items + paths))
        for item, link in enumerate(layout.item_link):
            if switch.get(link, item) != item:
                only_if_open[item, [item, switch[link]]] = 1, -layout.item_upper[item]
        found = milp(
            np.r_[row[:-1], row[-1] * self._cost / layout.cost_unit],
            integrality=np.arange(items + paths) < items,
            bounds=(0, np.r_[layout.item_upper, np.full(paths, np.inf)]),
            constraints=[
                (
                    np.c_[-np.tile(adds, (2, 1)) / self._unit, self._load],
                    -np.inf,
                    np.tile(base, 2) / self._unit,
                ),
                (np.c_[np.zeros((len(self._serves), items)), self._serves], self._amounts, self._amounts),
                (only_if_open, -np.inf, 0),
            ],
            options={"mip_rel_gap": 0},
        )
        assert found.success
        return found.fun - row[-1] * layout.shortest_routing_cost
