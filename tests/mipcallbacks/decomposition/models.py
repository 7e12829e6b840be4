"""Facility location, the model that most tests here decompose."""

import random

import pytest

from tests.native import Scip

from .shapes import INF, Shape, build

_OPTIMA = {}


def location(capacities, fixed_costs, demands, costs, *, linked=True):
    """``costs[client][site]`` serves a client whole. Without capacities, each client is a block."""
    sites = range(len(fixed_costs))
    shape = Shape([(0, 1, True) for _ in sites], cost=list(fixed_costs), master=list(sites))
    shares = []
    for row in costs:
        shares.append([len(shape.cost) + site for site in sites])
        shape.variables += [(0, 1, False)] * len(row)
        shape.cost += row
        shape.rows.append((dict.fromkeys(shares[-1], 1), 1, 1))
        shape.rows += [({shares[-1][site]: 1, site: -1}, -INF, 0) for site in sites if linked]
    for site, capacity in enumerate(capacities):
        load = {share[site]: demand for share, demand in zip(shares, demands, strict=True)}
        shape.rows.append(({**load, site: -capacity}, -INF, 0))
    return shape


def random_location(sites, clients, *, room=None, seed=0):
    """``room`` is the ratio of all capacity to all demand."""
    draw = random.Random(seed)
    demands = [draw.randint(5, 35) for _ in range(clients)]
    places = [complex(draw.random(), draw.random()) for _ in range(sites + clients)]
    costs = [
        [round(10 * demand * abs(site - client), 2) for site in places[:sites]]
        for demand, client in zip(demands, places[sites:], strict=True)
    ]
    capacities = [room * sum(demands) // sites] * sites if room else []
    return location(capacities, [draw.randint(4, 12) * clients for _ in range(sites)], demands, costs)


def compact_optimum(shape):
    """From SCIP on the whole model, which has no size limit."""
    if (key := repr(shape)) not in _OPTIMA:
        build(shape, user := Scip())
        _OPTIMA[key] = user.solve()
    return _OPTIMA[key]


def assert_optimal(result, shape, x, optimum, tolerance=1e-6):
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(optimum, rel=tolerance, abs=tolerance)
    point = result.value(x)
    assert shape.violation(point) < 1e-5
    assert shape.objective(point) == pytest.approx(result.objective, rel=1e-6, abs=1e-6)
