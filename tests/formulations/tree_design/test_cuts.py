"""Each family of cuts removes the point that it was made for, and no feasible tree."""

import networkx as nx
import numpy as np
import pytest

from formulations.tree_design.closed_form.cuts import ClosedFormCuts
from formulations.tree_design.layout import lay_out
from formulations.tree_design.plugins import TreeFormulation
from formulations.tree_design.preprocessing.reductions import why_infeasible, without_impossible_arcs
from formulations.tree_design.statement import read_statement
from mipcallbacks import Heuristic
from mipcallbacks.data.network import Network
from mipcallbacks.graph.trees import cheapest_arborescence

from .oracle import all_trees, tiny_problem


def laid_out(problem):
    return lay_out(read_statement(Network.of(problem)))


def cases(seeds, **kinds):
    """Reduced layouts, each with all of its problem's feasible trees: no reduction may lose one."""
    for seed in seeds:
        problem = tiny_problem(seed, **kinds)
        if not why_infeasible(laid_out(problem)) and (trees := list(all_trees(problem))):
            layout = without_impossible_arcs(laid_out(problem))
            place = {
                (layout.names[h], a): k
                for k, (h, a) in enumerate(zip(layout.arcs.head, layout.origin, strict=True))
            }
            yield (
                layout,
                [
                    (cost, np.array([-1, *(place[n, tree[n][1]] for n in layout.names[1:])]))
                    for cost, tree in trees
                ],
            )


def test_a_tree_through_a_chain_is_a_point_of_the_contracted_master():
    ends = [(0, 1), (1, 2), (2, 3), (2, 4), (3, 4)]
    arcs = [{"tail": tail, "head": head, "loss": 1, "reversible": True} for tail, head in ends]
    layout = laid_out({"root": 0, "nodes": [{"id": node, "load": 1} for node in range(5)], "arcs": arcs})
    formulation = TreeFormulation(without_impossible_arcs(layout), contract=True, seed=0)
    tree, flow, cost = formulation.heuristic.search()
    point = formulation.master.point(tree, flow)
    assert formulation.model.satisfies_rows(point, 1e-9)
    assert formulation.model.objective(point) == pytest.approx(cost) == 27


@pytest.mark.parametrize("kinds", [{}, {"negative": True}, {"functions": True}])
def test_our_rows_and_cuts_keep_every_tree(kinds):
    random, removed = np.random.default_rng(0), set()
    for layout, trees in cases(range(40), **kinds):
        formulation = TreeFormulation(layout, contract=False, seed=0)
        model = formulation.model
        points = [formulation.master.point(tree, layout.flows(tree)) for _, tree in trees]
        for (cost, _), point in zip(trees, points, strict=True):
            assert model.satisfies_rows(point, 1e-9)
            assert model.objective(point) == pytest.approx(cost)
        trial = model.clip(np.mean(points, axis=0) * random.uniform(0.3, 1.2, model.width))
        head = layout.arcs.head  # as at every point of the master, one arc's worth enters each node
        share = random.random(len(head)) ** 3
        trial[: len(head)] = share / np.bincount(head, share)[head]
        for plugin in formulation.plugins(np.arange(model.width)):
            if not isinstance(plugin, Heuristic) and len(rows := plugin.separate(trial[plugin.variables])):
                assert rows.violation(trial).min() > 0
                assert max(rows.violation(point).max() for point in points) < 1e-6
                removed.add(plugin.name)
    assert removed >= {"connectivity", "loss"} | ({"function"} if "functions" in kinds else set())


@pytest.mark.parametrize("functions", [False, True])
def test_the_papers_cuts_keep_every_tree(functions):
    random, types = np.random.default_rng(0), set()
    for layout, trees in cases(range(60), functions=functions):
        cuts, arcs = ClosedFormCuts(layout), layout.arcs
        points = np.array([cuts.point(tree) for _, tree in trees])
        for _ in range(5):
            tree = cheapest_arborescence(
                len(layout.load), arcs.tail, arcs.head, random.random(len(arcs.tail))
            )
            row, side = cuts.at(tree)
            assert (points @ row >= side - 1e-6).all()
            types.add(row[-1])
            if row[-1]:
                assert cuts.point(tree) @ row == pytest.approx(side, rel=1e-5, abs=1e-5)
            else:
                assert row[tree[1:]].sum() < side
    assert types == {0, 1}


def test_figure_3_1_flows():
    ends, loads = [("s", 1), (1, 2), (2, 4), ("s", 3)], {1: 1, 2: 10, 3: 100, 4: 1000}
    nodes = [{"id": node, "load": load} for node, load in loads.items()]
    layout = laid_out({"root": "s", "nodes": nodes, "arcs": [{"tail": t, "head": h} for t, h in ends]})
    assert layout.flows(np.array([-1, 0, 1, 3, 2]))[1:, 0].tolist() == [1011, 1010, 100, 1000]


def test_figure_3_2_cut_of_type_two():
    """The arcs into 2 and 7 are overloaded, so the cut is on the nodes 2, 3, 4, 5 and 7."""
    parents = {1: "s", 2: 1, 3: 2, 4: 2, 5: 4, 6: "s", 7: 6, 8: 6}
    arcs = [{"tail": t, "head": h, "capacity": {2: 3, 7: 0.5}.get(h, 10)} for h, t in parents.items()]
    arcs += [{"tail": t, "head": h, "capacity": 2} for t, h in [(8, 5), (5, 7), (3, 8)]]
    layout = laid_out({"root": "s", "nodes": [{"id": node, "load": 1} for node in parents], "arcs": arcs})
    row, side = ClosedFormCuts(layout).at(np.arange(-1, 8))
    assert (5 * row / side).tolist() == pytest.approx([0, 3, 0, 0, 0, 0, 0.5, 0, 2, 0, 0, 0])


@pytest.mark.parametrize("seed", range(30))
def test_edmonds_equals_networkx(seed):
    graph = nx.gnp_random_graph(9, 0.35, seed=seed, directed=True)
    graph.remove_edges_from(list(graph.in_edges(0)))
    (tail, head), cost = (
        np.array(graph.edges).T.copy(),
        np.random.default_rng(seed).integers(-5, 9, graph.size()) * 1.0,
    )
    tree = cheapest_arborescence(9, tail, head, cost)
    if len(nx.descendants(graph, 0)) < 8:
        assert (tree == -1).all()
        return
    nx.set_edge_attributes(graph, dict(zip(graph.edges, 1000 - cost, strict=True)), "weight")
    assert nx.is_arborescence(nx.DiGraph(zip(tail[tree[1:]], range(1, 9), strict=True)))
    assert 8000 - cost[tree[1:]].sum() == nx.maximum_branching(graph).size("weight")
