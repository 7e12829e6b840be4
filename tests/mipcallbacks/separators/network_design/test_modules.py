"""The choice of modules on one link, against a dynamic program."""

import random

import numpy as np
import pytest

from formulations.network_design.equipment import equip
from formulations.network_design.layout import OPENING, _undominated, lay_out
from formulations.network_design.statement import Module

from .networks import Judge, arc, statement_of


def cheapest(modules, most):
    """The least cost of each whole load up to ``most``."""
    cost = [0]
    for load in range(1, most + 1):
        cost.append(min(price + cost[max(load - size, 0)] for size, price in modules))
    return cost


def equipped(link, load, reduce):
    layout = lay_out(statement_of([link], [(0, 1, 60)]), reduce=reduce)
    items = np.full(len(layout.item_cost), 9.0)
    cost, capacity = equip(layout.supply, layout.item_cost, 0, load / layout.flow_unit, items)
    return layout, items, cost * layout.cost_unit, capacity * layout.flow_unit


def test_dropping_dominated_modules_keeps_the_cost_of_every_load():
    draw, dropped = random.Random(0), 0
    for _ in range(500):
        modules = tuple(Module(draw.randint(1, 12), draw.randint(0, 12)) for _ in range(draw.randint(1, 5)))
        kept = [modules[kind] for kind in _undominated(modules)]
        dropped += len(modules) - len(kept)
        assert cheapest(kept, 40) == cheapest(modules, 40)
    assert dropped


@pytest.mark.parametrize("reduce", [True, False])
def test_equipment_carries_its_load_at_the_cost_that_it_states(reduce):
    draw = random.Random(0)
    for _ in range(200):
        modules = [(draw.randint(1, 120) / 10, draw.randint(0, 12)) for _ in range(draw.randint(1, 3))]
        link = arc(0, 1, *modules, fixed_cost=draw.choice([0, 3]), capacity=draw.choice([0, 2.5]))
        load = draw.choice([0, 1e-6, 60, 3 * modules[0][0], 60 * draw.random()])
        layout, items, cost, capacity = equipped(link, load, reduce)
        assert Judge(layout).capacity(items)[0] == pytest.approx(capacity)
        assert capacity >= load - 1e-8
        assert cost == pytest.approx(items @ layout.item_cost * layout.cost_unit)
        assert (items == items.round().clip(0, layout.item_upper)).all()
        assert (items[layout.item_kind == OPENING] == (load > 0)).all()


@pytest.mark.parametrize("large_cost", [2, 7, 11, 13])
def test_equipment_is_cheapest_for_two_sizes_that_divide(large_cost):
    modules = [(2, 3), (8, large_cost)]
    costs = [equipped(arc(0, 1, *modules), load, False)[2] for load in range(30)]
    assert costs == cheapest(modules, 29)


def test_a_link_without_modules_cannot_take_more_than_its_capacity():
    assert equipped(arc(0, 1, fixed_cost=4, capacity=5), 5, True)[2] == 4
    assert equipped(arc(0, 1, fixed_cost=4, capacity=5), 5.001, True)[2] == np.inf
