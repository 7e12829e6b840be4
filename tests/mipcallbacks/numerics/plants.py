"""Plant location in awkward numbers, with its optimum by enumeration."""

import itertools
import math
import random
from dataclasses import dataclass

import numpy as np

import mipcallbacks as mc

INF = math.inf


@dataclass
class Plants:
    fixed: np.ndarray
    cost: np.ndarray
    """Of one unit, by plant and customer."""
    demand: np.ndarray
    big_m: float = 1e3
    covers: bool = False
    """Customers may get more than they ask for, so that no row bounds a shipment."""
    by_route: bool = False
    sign: int = 1
    row_factor: float = 1.0
    seed: int = 0

    def cost_of(self, chosen):
        return self.fixed[chosen].sum() + self.cost[chosen].min(axis=0) @ self.demand

    def optimum(self):
        plants = range(len(self.fixed))
        subsets = (list(each) for size in plants for each in itertools.combinations(plants, size + 1))
        return self.sign * min(map(self.cost_of, subsets))


def draw(seed):
    r, g = random.Random(seed), np.random.default_rng(seed)
    flow, money = r.choice([1, 1, 1e-6, 1e-3, 1e3, 1e6]), r.choice([1, 1, 1e-7, 1e-3, 1e6])
    shape = r.randint(3, 5), r.randint(3, 6)
    fixed, cost = g.uniform(10, 50, shape[0]).round(1), g.uniform(1, 9, shape[1:] + shape[:1]).round(1).T
    prohibitive, share = r.choice([1e6, 1e9, 1e12]), r.choice([0, 0, 0.1, 0.6])
    fixed[g.random(shape[0]) < share / 2], cost[g.random(shape) < share] = prohibitive, prohibitive
    # SCIP's own interface drops a cost below 1e-9, and every solver refuses one of 1e20.
    money = min(max(money, 1e-7 * flow), 1e18 * min(flow, 1) / prohibitive)
    return Plants(
        fixed * money,
        cost * money / flow,
        g.uniform(2, 10, shape[1]).round(1) * flow,
        big_m=min(r.choice([1e2, 1e4, 1e6, 1e8, 1e10]) * flow, 1e13),
        covers=r.random() < 0.4,
        by_route=r.random() < 0.5,
        sign=r.choice([1, -1]),
        row_factor=r.choice([1, 1, 1e-4, 1e4]),
        seed=seed,
    )


def build(plants, user, lazy=()):
    """The variables, with the plants first, and the cuts for the families of rows that are named as lazy."""
    count, customers = plants.cost.shape
    order = random.Random(plants.seed).sample(range(count * (customers + 1)), count * (customers + 1))
    made = {j: user.variable(0, 1) if j < count else user.variable(integer=False) for j in order}
    variables = [made[j] for j in sorted(made)]
    ship = np.arange(count, len(variables)).reshape(count, customers)
    factor, groups = plants.row_factor, ship.reshape(count, -1, 1 if plants.by_route else customers)
    families = {
        "demand": [
            (ship[:, j].tolist(), [factor] * count, factor * d, INF if plants.covers else factor * d)
            for j, d in enumerate(plants.demand.tolist())
        ],
        "link": [
            ([i, *group], [-plants.big_m] + [1] * len(group), -INF, 0)
            for i in range(count)
            for group in groups[i].tolist()
        ],
    }
    for name in [name for name in families if name not in lazy]:
        for index, values, lower, upper in families[name]:
            user.row([(variables[j], value) for j, value in zip(index, values, strict=True)], lower, upper)
    costs = plants.sign * np.r_[plants.fixed, plants.cost.ravel()]
    user.objective(list(zip(variables, costs.tolist(), strict=True)), maximise=plants.sign < 0)
    return variables, [mc.Cut(*row) for name in lazy for row in families[name]]


def build_projected(plants, user):
    """A user's own Benders master: the plants, and what serving each customer costs."""
    count, customers = plants.cost.shape
    variables = [user.variable(0, 1) for _ in range(count)]
    user.row([(each, 1) for each in variables], lower=1)
    variables += [user.variable(integer=False) for _ in range(customers)]
    costs = plants.sign * np.r_[plants.fixed, np.ones(customers)]
    user.objective(list(zip(variables, costs.tolist(), strict=True)), maximise=plants.sign < 0)

    def serving(value):
        for j, own in enumerate((plants.cost * plants.demand).T):
            order = np.argsort(own)
            level = own[order[min(np.searchsorted(value[order].cumsum(), 1 - 1e-9), count - 1)]]
            yield mc.Cut([count + j, *range(count)], [1, *(level - own).clip(min=0)], lower=level)

    return variables, serving


WAYS = ("whole", "lazy links", "lazy demands", "all lazy", "projected", "benders")


def solved(plants, user, way, **options):
    """The result, and the variables."""
    if way == "projected":
        variables, separate = build_projected(plants, user)
        return mc.solve(user.model, mc.Lazy(variables, separate, fractional=True), **options), variables
    lazy = {"lazy links": ["link"], "lazy demands": ["demand"], "all lazy": ["link", "demand"]}.get(way, [])
    variables, cuts = build(plants, user, lazy)
    if way == "benders":
        return mc.benders(user.model, **{"method": "callback", **options}), variables
    plugins = [mc.Lazy(variables, lambda _: cuts, fractional=plants.seed % 2 == 0)] * bool(cuts)
    return mc.solve(user.model, plugins, **options), variables


def assert_optimal(plants, result, variables):
    best = plants.optimum()
    assert (result.status, result.message) == ("optimal", "")
    assert abs(result.objective - best) <= 1.1e-4 * abs(best)
    assert plants.sign * (result.bound - best) <= 1e-5 * abs(best)
    chosen = result.value(variables[: len(plants.fixed)]) > 0.5
    assert plants.cost_of(chosen) <= abs(best) * (1 + 1.1e-4)
