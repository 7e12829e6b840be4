"""Seeded compact models for Benders decomposition. The integer columns come first, and are the master."""

import numpy as np

from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

INF = np.inf


def _all_indices(*shape: int) -> np.ndarray:
    """For each axis, its index in every entry of an array of this shape, in row-major order."""
    return np.indices(shape).reshape(len(shape), -1)


def _model(fixed_cost: np.ndarray, unit_cost: np.ndarray, rows: list[Rows]) -> MatrixModel:
    cost = np.concatenate([fixed_cost, unit_cost.ravel()]).astype(float)
    integer = np.arange(len(cost)) < len(fixed_cost)
    return MatrixModel(np.zeros(len(cost)), np.where(integer, 1.0, INF), integer, cost, Rows.stack(rows))


def _geography(rng: np.random.Generator, sites: int, clients: int, ratio: float) -> tuple[np.ndarray, ...]:
    """Demand, capacity, fixed cost, and the cost of a unit from each site to each client."""
    distance = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((1, clients, 2)), axis=2)
    demand, capacity = rng.uniform(5, 35, clients), rng.uniform(10, 160, sites)
    fixed_cost = rng.uniform(0, 90, sites) + rng.uniform(100, 110, sites) * np.sqrt(capacity)
    return demand, capacity * ratio * demand.sum() / capacity.sum(), fixed_cost, 10 * distance


def facility_location(sites: int, clients: int, ratio: float = 5.0, seed: int = 0) -> MatrixModel:
    """Capacitated, by the recipe of Cornuéjols, Sridharan and Thizy (1991). One subproblem.

    ``ratio`` is total capacity over total demand. A continuous column is the share of a client that a site
    serves. The formulation is the strong one, with share <= open and the total-capacity row.
    """
    demand, capacity, fixed_cost, unit_cost = _geography(np.random.default_rng(seed), sites, clients, ratio)
    site, client = _all_indices(sites, clients)
    opened, pair = np.arange(sites), np.arange(sites * clients)
    share = sites + pair
    rows = [
        Rows.from_terms(1, 1, clients, (client, share, 1)),
        Rows.from_terms(-INF, 0, sites, (site, share, demand[client]), (opened, opened, -capacity)),
        Rows.from_terms(-INF, 0, len(pair), (pair, share, 1), (pair, site, -1)),
        Rows.from_terms(demand.sum(), INF, 1, (0, opened, capacity)),
    ]
    return _model(fixed_cost, unit_cost * demand, rows)


def uncapacitated_location(sites: int, clients: int, seed: int = 0) -> MatrixModel:
    """Service costs have no geometry, which leaves the relaxation a gap. One subproblem a client."""
    rng = np.random.default_rng(seed)
    site, client = _all_indices(sites, clients)
    opened, pair = np.arange(sites), np.arange(sites * clients)
    share = sites + pair
    rows = [
        Rows.from_terms(1, 1, clients, (client, share, 1)),
        Rows.from_terms(-INF, 0, len(pair), (pair, share, 1), (pair, site, -1)),
        Rows.from_terms(1, INF, 1, (0, opened, 1)),
    ]
    return _model(rng.uniform(1000, 2000, sites), rng.uniform(1000, 2000, (sites, clients)), rows)


def stochastic_location(sites: int, clients: int, scenarios: int, seed: int = 0) -> MatrixModel:
    """Open sites, learn the demand, then ship or pay for the shortfall. One subproblem a scenario."""
    rng = np.random.default_rng(seed)
    mean, capacity, fixed_cost, unit_cost = _geography(rng, sites, clients, 3.0)
    demand = mean * rng.uniform(0.5, 1.5, (scenarios, clients)) * rng.uniform(0.7, 1.3, (scenarios, 1))
    shape = (scenarios, sites + 1, clients)  # the last source is the shortfall
    scenario, source, client = _all_indices(*shape)
    sent, is_site = sites + np.arange(len(source)), source < sites
    supply, (_, site) = np.arange(scenarios * sites), _all_indices(scenarios, sites)
    from_sites = ((scenario * sites + source)[is_site], sent[is_site], 1)
    rows = [
        Rows.from_terms(demand.ravel(), INF, demand.size, (scenario * clients + client, sent, 1)),
        Rows.from_terms(-INF, 0, len(supply), from_sites, (supply, site, -capacity[site])),
    ]
    unit_cost = np.vstack([unit_cost, np.full(clients, 40.0)]) / scenarios
    return _model(fixed_cost, np.broadcast_to(unit_cost, shape), rows)


def fixed_charge_flow(nodes: int, arcs: int, commodities: int, seed: int = 0) -> MatrixModel:
    """Multicommodity network design, with flow <= demand * open. One subproblem, often infeasible."""
    rng = np.random.default_rng(seed)
    pairs = np.argwhere(~np.eye(nodes, dtype=bool))
    on_ring = (pairs[:, 0] + 1) % nodes == pairs[:, 1]
    tail, head = np.vstack([pairs[on_ring], rng.permutation(pairs[~on_ring])[: arcs - nodes]]).T
    source, target = rng.permutation(pairs)[:commodities].T
    place, demand = rng.random((nodes, 2)), rng.uniform(5, 25, commodities)
    length = 0.1 + np.linalg.norm(place[tail] - place[head], axis=1)
    arc, commodity = np.arange(arcs), np.arange(commodities)
    # The ring can carry everything, so every instance is feasible.
    capacity = demand.sum() * np.where(arc < nodes, 1.0, rng.uniform(0.2, 0.6, arcs))
    supply = np.zeros((commodities, nodes))
    supply[commodity, source], supply[commodity, target] = demand, -demand
    of_commodity, on_arc = _all_indices(commodities, arcs)
    pair = np.arange(commodities * arcs)
    flow, first = arcs + pair, nodes * of_commodity
    leaving, entering = (first + tail[on_arc], flow, 1), (first + head[on_arc], flow, -1)
    rows = [
        Rows.from_terms(supply.ravel(), supply.ravel(), supply.size, leaving, entering),
        Rows.from_terms(-INF, 0, arcs, (on_arc, flow, 1), (arc, arc, -capacity)),
        Rows.from_terms(-INF, 0, len(pair), (pair, flow, 1), (pair, on_arc, -demand[of_commodity])),
    ]
    return _model(length * rng.uniform(200, 400, arcs), 10 * length[on_arc], rows)
