"""Pyomo models of 100,000 variables, and Pyomo's own LP writer."""

import numpy as np
import pyomo.environ as pyo

VARIABLES = 100_000


def few_long_rows(rows=10):
    """A knapsack problem with several capacities."""
    weight = np.random.default_rng(0).integers(1, 100, (rows + 1, VARIABLES)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(VARIABLES), domain=pyo.Binary)
    sums = [pyo.quicksum(w * x for w, x in zip(row, m.x.values(), strict=True)) for row in weight]
    m.capacity = pyo.Constraint(range(rows), rule=lambda m, k: sums[k] <= 20 * VARIABLES)
    m.profit = pyo.Objective(expr=sums[-1], sense=pyo.maximize)
    return m


def many_short_rows(sites=100):
    """Facility location, with a row for each pair of a client and a site."""
    clients = VARIABLES // sites - 1
    cost = np.random.default_rng(0).integers(1, 100, (clients, sites)).tolist()
    m = pyo.ConcreteModel()
    m.clients, m.sites = pyo.RangeSet(0, clients - 1), pyo.RangeSet(0, sites - 1)
    m.open = pyo.Var(m.sites, domain=pyo.Binary)
    m.share = pyo.Var(m.clients, m.sites, domain=pyo.NonNegativeReals)
    m.served = pyo.Constraint(m.clients, rule=lambda m, i: sum(m.share[i, j] for j in m.sites) == 1)
    m.if_open = pyo.Constraint(m.clients, m.sites, rule=lambda m, i, j: m.share[i, j] <= m.open[j])
    m.cost = pyo.Objective(
        expr=500 * sum(m.open.values()) + sum(cost[i][j] * m.share[i, j] for i, j in m.share)
    )
    return m


def many_small_blocks():
    """Units of five scalar variables, each with a named expression for its cost."""

    def unit(b, k):
        b.on = pyo.Var(domain=pyo.Binary)
        for name in ("power", "reserve", "fuel", "waste"):
            b.add_component(name, pyo.Var(bounds=(0, 100)))
        b.limit = pyo.Constraint(expr=b.power + b.reserve <= 80 * b.on)
        b.burn = pyo.Constraint(expr=b.fuel == 1.2 * b.power + b.waste)
        b.cost = pyo.Expression(expr=(1 + k % 7) * b.fuel + 30 * b.on)

    m = pyo.ConcreteModel()
    m.unit = pyo.Block(range(VARIABLES // 5), rule=unit)
    m.demand = pyo.Constraint(expr=sum(b.power for b in m.unit.values()) >= VARIABLES)
    m.cost = pyo.Objective(expr=sum(b.cost for b in m.unit.values()))
    return m


def mutable_parameters():
    """Storage, with parameters in the bounds and sides, and as factors of sums."""
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(0, VARIABLES // 2 - 1)
    m.price = pyo.Param(m.hours, initialize=lambda m, t: 20 + t % 24, mutable=True)
    m.demand = pyo.Param(m.hours, initialize=lambda m, t: 5 + t % 7, mutable=True)
    m.loss, m.room = pyo.Param(initialize=0.01, mutable=True), pyo.Param(initialize=50, mutable=True)
    m.bought, m.level = pyo.Var(m.hours, domain=pyo.NonNegativeReals), pyo.Var(m.hours, bounds=(0, m.room))

    def balance(m, t):
        return m.level[t] == (1 - m.loss) * (m.level[m.hours.prevw(t)] + m.bought[t]) - m.demand[t]

    m.balance = pyo.Constraint(m.hours, rule=balance)
    m.cost = pyo.Objective(expr=sum(m.price[t] * (m.bought[t] + 0.1 * m.level[t]) for t in m.hours))
    return m


SHAPES = {
    "few long rows": few_long_rows,
    "many short rows": many_short_rows,
    "many small blocks": many_small_blocks,
    "mutable parameters": mutable_parameters,
}


def write_lp(model, path):
    model.write(str(path))
