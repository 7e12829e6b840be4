import math

import numpy as np
import pytest

from formulations.unsplittable.branch_and_price.tree import divergence_children
from formulations.unsplittable.cuts.knapsack import ITEM, MAX_STATES, STATE, insert, knapsack
from formulations.unsplittable.cuts.separator import ArcCutSeparator
from formulations.unsplittable.domain import FORCED
from formulations.unsplittable.master.mip import list_choices

from ..routing.oracle import simple_paths
from .oracle import arc_costs, complete, domain_of, limits, routings, tiny


def test_the_knapsack_equals_enumeration():
    random = np.random.default_rng(0)
    for seed in range(200):
        problem, count = tiny(seed), int(random.integers(0, 10))
        problem["demands"][0]["amount"] = 20
        costs, items, size = domain_of(problem).data.costs, np.empty(count, ITEM), 0
        amount = random.choice([0.5, 0.7, 1.0, 1.5, 2.2], count)
        price, base = amount * random.choice([0.1, 0.3, 0.3, 1.1], count), float(random.choice([0, 1.2]))
        for k in range(count):
            size = insert(items, size, amount[k], price[k], 1 << k)
        bound, bits = knapsack(
            costs.arcs[0], costs.table, base, items, size, np.empty(2 * MAX_STATES, STATE), 0.0
        )
        patterns = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        load = base + patterns @ amount
        net = (
            np.where(load <= limits(problem)[0] + 1e-9, arc_costs(problem, load[:, None])[:, 0], np.inf)
            - patterns @ price
        )
        assert (bound, net[bits]) == pytest.approx((net.min(), net.min()))


@pytest.mark.parametrize("family", ["inner", "tight-inner", "pattern", "covers"])
def test_a_cut_removes_its_point_and_no_routing(family):
    random, found = np.random.default_rng(1), 0
    for seed in range(60):
        problem = tiny(seed) | {"rejection_cost": 1}
        domain, (feasible, _) = domain_of(problem), routings(problem)
        data, separate = domain.data, ArcCutSeparator(domain, np.inf)
        points = []
        for _ in range(1 if family == "covers" else int(random.integers(1, 4))):
            paths = domain.cheapest(random.random(domain.allowed.shape) + np.eye(data.arcs + 1)[-1] * 2)[1]
            points.append(data.uses(paths, np.ones(len(data.amount))))
        point = np.mean(points, axis=0)
        cuts = separate.covers(point) if family == "covers" else separate(point, data.idle_cost, family, 1e-6)
        assert (cuts.right_hand_sides(data.amount, point) > cuts.weight * data.idle_cost[cuts.arc]).all()
        for uses in feasible[:: 1 + len(feasible) // 150]:
            cost = arc_costs(problem, (data.amount @ uses)[:-1])[cuts.arc]
            assert (cuts.right_hand_sides(data.amount, uses) <= cuts.weight * cost * (1 + 1e-6) + 1e-7).all()
        found += len(cuts.arc)
    assert found > 20


def test_the_children_partition_the_paths():
    problem, random = complete(5), np.random.default_rng(2)
    domain = domain_of(problem)
    ways = [*simple_paths(problem["arcs"], problem["demands"][0]), [len(problem["arcs"])]]
    for _ in range(100):
        allowed = domain.allowed[0]
        while len(inside := [way for way in ways if allowed[way].all()]) > 1:
            real = [way for way in inside if way != ways[-1]]
            used = [real[k] for k in random.permutation(len(real))[: random.integers(1, 4)]]
            rows = divergence_children(domain.data.graph, allowed, used, random.random(len(used)))
            held = np.array([[row[way].all() for row in rows] for way in ways])
            assert held.sum(axis=1).tolist() == [int(way in inside) for way in ways]
            assert len(used) == 1 or not any(all(row[way].all() for way in used) for row in rows)
            allowed = rows[random.choice(held.any(axis=0).nonzero()[0])]


def test_forced_arcs_and_listed_paths_equal_enumeration():
    problem, random, forced = complete(6), np.random.default_rng(3), 0
    whole, every = domain_of(problem), simple_paths(problem["arcs"], problem["demands"][0])
    for _ in range(200):
        domain = whole.with_row(0, whole.allowed[0] & (random.random(whole.allowed.shape[1]) < 0.4))
        ways = [way for way in [*every, [len(problem["arcs"])]] if domain.allowed[0, way].all()]
        assert domain.is_empty == (not ways)
        if ways:
            common = set.intersection(*map(set, ways)) - {len(problem["arcs"])}
            assert set((domain.role[0] == FORCED).nonzero()[0]) == common
            forced += len(common)
            lengths = random.random(domain.allowed.shape)
            choices, is_arc = list_choices(domain, lengths, np.array([1.5]), None)
            listed = [each.tolist() for each in np.split(choices.arcs, choices.start[1:])[:-1]]
            assert is_arc.any() or sorted(listed) == sorted(
                way for way in ways if lengths[0, way].sum() < 1.5
            )
            for way in ways:
                assert (domain.shortest_through(lengths)[0, way] <= math.fsum(lengths[0, way]) + 1e-12).all()
    assert forced > 20
