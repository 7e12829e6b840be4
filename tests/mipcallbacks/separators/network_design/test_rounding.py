import itertools

import numpy as np
import pytest

from formulations.network_design.layout import lay_out
from mipcallbacks.separators.network_design.flow_network import Supply
from mipcallbacks.separators.network_design.metric import lowered_prices, metric_row

from .networks import arc, statement_of


def supply_of(base, first_item, opening, size):
    links = np.arange(len(base))
    return Supply(
        links, links, np.array(base, float), np.array(first_item), np.array(opening), np.array(size, float)
    )


@pytest.mark.parametrize("slack_cost", [0.0, 1.0])
def test_a_rounded_row_keeps_every_integer_solution_of_its_base_row(slack_cost):
    random = np.random.default_rng(0)
    # Two links with an opening and a module, and one with two modules.
    link = np.array([0, 0, 1, 1, 2, 2])
    designs = np.array(list(itertools.product(range(2), range(4), range(2), range(4), range(4), range(4))))
    designs = designs[(designs[:, [1, 3]] <= 3 * designs[:, [0, 2]]).all(axis=1)]
    found = 0
    for _ in range(1500):
        size, base = random.integers(1, 13, 6) / 10, np.array([0, 0, random.integers(3) / 10])
        size[[0, 2]] *= random.integers(2, size=2)
        prices, need = random.choice([0, 1, 1, 1 / 3, 2], 3), random.integers(1, 40) / 10
        point = np.r_[random.random(6) * (random.random(6) < 0.7), random.random() / 5]
        supply = supply_of(base, [0, 2, 4, 6], [0, 2, -1], size)
        efficacy, side, row = metric_row(supply, prices, need, slack_cost, point)
        missing = (need - prices @ base - designs @ (prices[link] * size)).clip(min=0)
        solutions = np.c_[designs, missing][(missing < 1e-12) | (slack_cost > 0)]
        assert (solutions @ row >= side - 1e-9).all()
        if efficacy > 0 and row.any():
            found += 1
            assert efficacy == pytest.approx((side - row @ point) / np.linalg.norm(row))
    assert found > 500


@pytest.mark.parametrize("count", [-1e-8, 1e-7, 0.9999999])
@pytest.mark.parametrize(("need", "modules"), [(1, 1), (1e6, 1), (1e6 + 0.01, 2), (3e6, 3)])
def test_a_large_module_is_rounded_to_the_right_count(count, need, modules):
    supply = supply_of([0], [0, 1], [-1], [1e6])
    _, side, row = metric_row(supply, np.ones(1), float(need), 0.0, np.array([count, 0.0]))
    assert side / row[0] == pytest.approx(modules)


def test_a_sum_that_is_a_hair_too_large_is_not_rounded_up():
    _, side, row = metric_row(supply_of([0], [0, 1], [-1], [0.1]), np.ones(1), 0.1 + 0.2, 0.0, np.zeros(2))
    assert side / row[0] == pytest.approx(3)


def test_sizes_whose_ratio_exceeds_any_integer_type():
    supply = supply_of([0], [0, 2], [-1], [1e-5, 1e15])
    _, side, row = metric_row(supply, np.ones(1), 2.5e-5, 0.0, np.array([2.5, 0.0, 0.0]))
    assert (side, *row) == (3, 1, 3, 0)


def test_routes_that_tie_but_for_rounding_error_give_no_optimality_cut():
    costs = {(0, 1): 0.15, (1, 3): 0.15, (0, 2): 0.1, (2, 3): 0.2}
    arcs = [arc(*ends, (10, 1), unit_cost=cost) for ends, cost in costs.items()]
    layout = lay_out(statement_of(arcs, [(0, 3, 1)]), reduce=True)
    prices, need = lowered_prices(
        layout.graph, layout.commodities, layout.supply, np.array([0.1, 0, 0, 0]), layout.unit_cost
    )
    need -= layout.shortest_routing_cost
    assert metric_row(layout.supply, prices, need, 1.0, np.array([0.0, 1, 1, 1, 0]))[0] <= 0
