"""Each cut removes the point that it was made for, and no feasible design."""

import itertools
import os

import numpy as np
import pytest

from formulations.network_design.layout import lay_out
from formulations.network_design.read import LINK_KINDS
from mipcallbacks.separators.network_design import cutset
from mipcallbacks.separators.network_design.design_separators import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.network_design.routing import ArcFlows

from .networks import Judge, arc, random_statement, statement_of

# Raise the number for a longer search after a change to the cuts.
SEEDS = range(int(os.environ.get("MIPCALLBACKS_SEEDS", 3)))

pytestmark = [pytest.mark.parametrize("links", LINK_KINDS), pytest.mark.parametrize("reduce", [True, False])]


def separators_of(layout):
    return DesignSeparators(layout, ArcFlows(layout), RoutedDesigns(layout))


def points(layout, seed, count, *, level=0.7, noise=True):
    """Fractional and integer points in turn, with modules only on open links."""
    random = np.random.default_rng(seed)
    switch = layout.supply.opening[layout.item_link]
    for turn in range(count):
        items = random.random(len(switch)) * np.minimum(layout.item_upper, 3 * level * random.random())
        items[random.random(len(items)) < 0.2] = 0
        if turn % 2:
            items = items.round()
        items[(switch >= 0) & (items[switch] == 0)] = 0
        if noise and turn % 4 == 3:
            items = np.where(items == 0, -1e-8, items - 1e-7)
        yield np.r_[items, 0.0]


def check(judge, rows, point, checked):
    assert (rows.violation(point) > 0).all()
    assert np.isfinite(rows.value).all()
    for index, value, lower, _ in rows:
        if (key := (judge, *index, *value, lower)) not in checked:
            checked.add(key)
            assert judge.least_activity(index, value) >= lower - 1e-5 * max(1, lower, *value)


@pytest.mark.parametrize("pool", [cutset.POOL_SIZE, 0], ids=["pool", "search"])
def test_cutsets(links, reduce, pool, monkeypatch):
    monkeypatch.setattr(cutset, "POOL_SIZE", pool)
    checked = set()
    for seed in SEEDS if pool else SEEDS[::4]:
        layout = lay_out(random_statement(seed, links, nodes=None if pool else 5), reduce=reduce)
        judge, separators = Judge(layout), separators_of(layout)
        for point in points(layout, seed, 4):
            rows = separators.cutsets(point)
            check(judge, rows.take(np.arange(len(rows))[seed % 2 :: 4]), point, checked)
    assert checked


def test_unions(links, reduce):
    checked = set()
    for seed in SEEDS:
        layout = lay_out(random_statement(seed, links, nodes=4), reduce=reduce)
        judge, separators = Judge(layout), separators_of(layout)
        for point in points(layout, seed, 4):
            rows = separators.unions(point)
            check(judge, rows.take(np.arange(len(rows))[-2:]), point, checked)
    assert checked


def test_metric_cuts_remove_every_point_that_does_not_fit(links, reduce):
    checked = set()
    for seed in SEEDS:
        layout = lay_out(random_statement(seed, links), reduce=reduce)
        judge, separators = Judge(layout), separators_of(layout)
        for point in points(layout, seed, 4):
            rows = separators.benders(point)
            check(judge, rows, point, checked)
            if point.min() >= 0 and (point == point.round()).all():
                assert (rows.violation(point) > 1e-4).any() == (judge.detour(point[:-1]) == np.inf)
    assert checked


def test_optimality_cuts_remove_every_point_that_understates_its_routing(links, reduce):
    checked = set()
    for seed in SEEDS:
        layout = lay_out(random_statement(seed, links, unit_costs=True), reduce=reduce)
        judge, separators = Judge(layout), separators_of(layout)
        for point in points(layout, seed, 6, level=1.5, noise=False):
            # Make the ring carry anything, and leave the shortcuts scarce.
            on_ring = layout.item_link < layout.graph.nodes
            point[:-1][on_ring] = layout.item_upper[on_ring]
            if not 1e-6 < (detour := judge.detour(point[:-1])) < np.inf:
                continue
            point[-1] = detour * (seed % 2) * 0.9
            rows = separators.benders(point)
            assert len(rows) == 1
            check(judge, rows, point, checked)
            if (point[:-1] == point[:-1].round()).all():
                point[-1] = detour
                assert (separators.benders(point).violation(point) < 1e-6).all()
    assert checked


def test_no_family_removes_any_design_of_a_full_enumeration(links, reduce):
    arcs = [
        arc(0, 1, (3, 4), fixed_cost=2, capacity=2.5, unit_cost=0.1),
        arc(1, 2, (4, 5), unit_cost=0.2),
        arc(2, 0, (5, 5), capacity=1),
        arc(0, 2, fixed_cost=3, capacity=3, unit_cost=1),
    ]
    layout = lay_out(statement_of(arcs, [(0, 2, 3.5), (1, 0, 1.5)], links), reduce=reduce)
    judge, switch = Judge(layout), layout.supply.opening[layout.item_link]
    designs = np.array(list(itertools.product(*(range(int(most) + 1) for most in layout.item_upper))), float)
    designs = designs[((switch < 0) | (designs[:, switch] > 0) | (designs == 0)).all(axis=1)]
    designs = np.c_[designs, [judge.detour(items) for items in designs]]
    feasible = designs[designs[:, -1] < np.inf]
    assert 0 < len(feasible) < len(designs)
    separators = separators_of(layout)
    for point in points(layout, 0, 60, level=1):
        for family in (separators.benders, separators.unions, separators.cutsets):
            for index, value, lower, _ in family(point):
                assert (feasible[:, index] @ value).min() >= lower - 1e-9 * max(1, lower)
