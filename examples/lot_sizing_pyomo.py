"""Lot sizing in Pyomo, tightened by (l, S) rows that a separator writes as Pyomo inequalities."""

import random

import pyomo.environ as pyo

import mipcallbacks as mc

random.seed(1)
weeks = range(24)
demand = [random.randrange(20, 100) for _ in weeks]

model = pyo.ConcreteModel()
model.setup_cost = pyo.Param(initialize=300, mutable=True)
model.setup = pyo.Var(weeks, domain=pyo.Binary)
model.made = pyo.Var(weeks, domain=pyo.NonNegativeReals)
model.stock = pyo.Var(weeks, domain=pyo.NonNegativeReals)
model.balance = pyo.Constraint(
    weeks, rule=lambda m, t: (m.stock[t - 1] if t else 0) + m.made[t] == demand[t] + m.stock[t]
)
model.if_set_up = pyo.Constraint(weeks, rule=lambda m, t: m.made[t] <= sum(demand[t:]) * m.setup[t])
model.cost = pyo.Objective(expr=sum(model.setup_cost * model.setup[t] + model.stock[t] for t in weeks))


def l_s_rows(value):
    """What some weeks make beyond the demand from then to week `last` is still in stock at its end."""
    for last in weeks:
        due = {t: sum(demand[t : last + 1]) for t in range(last + 1)}
        excess = {t: value["made"][t] - due[t] * value["setup"][t] for t in due}
        chosen = [t for t in due if excess[t] > 0]
        if sum(excess[t] for t in chosen) > value["stock"][last] + 1e-6:
            yield sum(model.made[t] - due[t] * model.setup[t] for t in chosen) <= model.stock[last]


cuts = mc.UserCuts({"setup": model.setup, "made": model.made, "stock": model.stock}, l_s_rows)
for setup_cost in (300, 900):
    model.setup_cost.set_value(setup_cost)
    result = mc.solve(model, [cuts], warm_up=True)
    runs = [t for t in weeks if pyo.value(model.setup[t]) == 1]
    print(f"{result.status}: cost {pyo.value(model.cost):.0f}, with setups in the weeks {runs}")
