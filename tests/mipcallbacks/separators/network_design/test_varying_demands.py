"""Cuts for amounts that vary remove their point, and no design with amounts that fit it."""

import numpy as np
import pytest

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.graph.shortest_paths import shortest_paths
from mipcallbacks.separators.network_design.flow_network import FlowNetwork, Supply, arcs_of_links
from mipcallbacks.separators.network_design.varying_cutsets import VaryingCutsetSeparator
from mipcallbacks.separators.network_design.varying_demands import VaryingDemands, VaryingRounding

NODES, TAILS, HEADS = 4, [0, 1, 2, 3, 0, 2], [1, 2, 3, 0, 2, 0]


def random_network(draw):
    """Each link has an opening and a module. The levels are continuous, binary and integer."""
    kind, links = draw.choice(["directed", "undirected", "bidirected"]), len(TAILS)
    graph, channel, link = arcs_of_links(NODES, TAILS, HEADS, kind, np.ones(links, bool))
    sizes = np.column_stack(
        [draw.choice([0.0, 0.0, 1.5], links), draw.choice([4.0, 4.0, 7.0], links)]
    ).ravel()
    first = 2 * np.arange(links + 1)
    supply = Supply(channel, link, draw.choice([0.0, 0.0, 0.0, 1.0], links), first, first[:-1].copy(), sizes)
    source, most = draw.integers(0, NODES, 7), np.array([3.0, 2.5, 1.0, 2.0])
    level, slope = draw.integers(-1, 4, 7), draw.uniform(0.3, 2, 7) * draw.choice([1, 1, -1], 7)
    slope[level < 0] = 0.0
    base = draw.choice([0.1, 1.0, 2.2], 7) - slope.clip(max=0) * most[level]
    target = (source + draw.integers(1, NODES, 7)) % NODES
    demands = VaryingDemands(source, target, base, slope, level, most, np.array([False, False, True, True]))
    largest = demands.commodities(NODES, base + slope.clip(min=0) * most[level])
    return FlowNetwork(graph, largest, supply, np.zeros(len(channel)), 0.0), demands


def compact_model(network, demands):
    """The items, an idle detour cost, the levels, and a flow for each demand and arc."""
    graph, supply, items = network.graph, network.supply, len(network.supply.size)
    count, arcs, first = len(demands.base), len(graph.tail), items + 5
    demand, arc = np.divmod(np.arange(count * arcs), arcs)
    flow, varying = first + np.arange(count * arcs), (demands.level >= 0).nonzero()[0]
    net = np.zeros((count, NODES))
    net[np.arange(count), demands.target], net[np.arange(count), demands.source] = demands.base, -demands.base
    levels = [
        (varying * NODES + end[varying], items + 1 + demands.level[varying], sign * demands.slope[varying])
        for end, sign in ((demands.target, -1), (demands.source, 1))
    ]
    ends = (demand * NODES + graph.head[arc], flow, 1.0), (demand * NODES + graph.tail[arc], flow, -1.0)
    channels, links = np.arange(len(supply.link)), np.arange(len(TAILS))
    bought = [(channels, 2 * supply.link + k, -supply.size[2 * supply.link + k]) for k in (0, 1)]
    rows = [
        Rows.from_terms(net.ravel(), net.ravel(), net.size, *ends, *levels),
        Rows.from_terms(
            -np.inf, supply.base[supply.link], len(channels), (supply.channel[arc], flow, 1.0), *bought
        ),
        Rows.from_terms(-np.inf, 0.0, len(links), (links, 2 * links + 1, 1.0), (links, 2 * links, -9.0)),
    ]
    upper = np.r_[np.tile([1, 9], len(links)), 0, demands.most, np.full(len(flow), np.inf)]
    integer = np.r_[np.ones(items, bool), False, demands.is_whole, flow < 0]
    return MatrixModel(np.zeros(len(upper)), upper, integer, np.zeros(len(upper)), Rows.stack(rows))


def metric_rows(network, demands, point, draw):
    prices = draw.choice([0.0, 1.0, 1.0, 2.5], len(network.supply.link))
    distance = shortest_paths(network.graph, prices[network.supply.channel], demands.source)[0]
    distance = distance[np.arange(len(distance)), demands.target]
    efficacy, row, side = VaryingRounding(network.supply, demands).priced_row(prices, distance, 0.0, point)
    return Rows.from_dense(row, side).take(np.array([efficacy > 0]))


@pytest.mark.parametrize("family", ["cutsets", "unions", "mixed", "metric"])
def test_each_row_removes_its_point_and_no_solution(family):
    checked = 0
    for seed in range(200):
        draw = np.random.default_rng(seed)
        network, demands = random_network(draw)
        items = np.column_stack(
            [draw.choice([0.7, 1.0], len(TAILS)), draw.uniform(0, 1.2, len(TAILS))]
        ).ravel()
        point = np.r_[items, 0.0, demands.most * draw.uniform(0.2, 1.3, 4).clip(max=1)]
        separator = VaryingCutsetSeparator(network, demands)
        separate = {"cutsets": separator, "unions": separator.unions, "mixed": separator.mixed}.get(family)
        rows = separate(point) if separate else metric_rows(network, demands, point, draw)
        if not len(rows):
            continue
        assert (rows.violation(point) > 0).all()
        model = compact_model(network, demands)
        index, value, lower, _ = list(rows)[draw.integers(len(rows))]
        model.cost[index] = value
        program = LinearProgram(model, mip_rel_gap=0.0)
        program.require_integer(model.integer.nonzero()[0])
        assert program.solve() is LpStatus.OPTIMAL
        assert program.objective >= lower - 1e-5
        if (checked := checked + 1) == 15:
            return
    pytest.fail(f"only {checked} points were removed")
