"""Seeded compact models for Benders decomposition. The integer columns come first, and are the master."""

import numpy as np

from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

INF = np.inf


def _rows(lower, upper, count: int, *terms) -> Rows:
    """``count`` rows from terms ``(row, column, value)``, whose three arrays broadcast together."""
    flat = [[each.ravel() for each in np.broadcast_arrays(*term)] for term in terms]
    row, column, value = (np.concatenate(part) for part in zip(*flat, strict=True))
    return Rows.from_entries(row, column, value, np.zeros(count) + lower, np.zeros(count) + upper)


def _numbered(*shape: int, first: int = 0) -> np.ndarray:
    return first + np.arange(np.prod(shape)).reshape(shape)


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
    """Capacitated, by the recipe of Cornuéjols, Sridharan and Thizy (1991). One block.

    ``ratio`` is total capacity over total demand. A continuous column is the share of a client that a site
    serves. The formulation is the strong one, with share <= open and the total-capacity row.
    """
    demand, capacity, fixed_cost, unit_cost = _geography(np.random.default_rng(seed), sites, clients, ratio)
    site, share, pair = np.arange(sites), _numbered(sites, clients, first=sites), _numbered(sites, clients)
    rows = [
        _rows(1, 1, clients, (np.arange(clients), share, 1)),
        _rows(-INF, 0, sites, (site[:, None], share, demand), (site, site, -capacity)),
        _rows(-INF, 0, pair.size, (pair, share, 1), (pair, site[:, None], -1)),
        _rows(demand.sum(), INF, 1, (0, site, capacity)),
    ]
    return _model(fixed_cost, unit_cost * demand, rows)


def uncapacitated_location(sites: int, clients: int, seed: int = 0) -> MatrixModel:
    """Service costs are drawn with no geometry, which leaves the relaxation a gap. One block a client."""
    rng = np.random.default_rng(seed)
    site, share, pair = np.arange(sites), _numbered(sites, clients, first=sites), _numbered(sites, clients)
    rows = [
        _rows(1, 1, clients, (np.arange(clients), share, 1)),
        _rows(-INF, 0, pair.size, (pair, share, 1), (pair, site[:, None], -1)),
        _rows(1, INF, 1, (0, site, 1)),
    ]
    return _model(rng.uniform(1000, 2000, sites), rng.uniform(1000, 2000, (sites, clients)), rows)


def stochastic_location(sites: int, clients: int, scenarios: int, seed: int = 0) -> MatrixModel:
    """Open sites, learn the demand, then ship or pay for the shortfall. One block a scenario."""
    rng = np.random.default_rng(seed)
    mean, capacity, fixed_cost, unit_cost = _geography(rng, sites, clients, 3.0)
    demand = mean * rng.uniform(0.5, 1.5, (scenarios, clients)) * rng.uniform(0.7, 1.3, (scenarios, 1))
    sent = _numbered(scenarios, sites + 1, clients, first=sites)  # the last source is the shortfall
    supply = _numbered(scenarios, sites)
    rows = [
        _rows(demand.ravel(), INF, demand.size, (_numbered(scenarios, 1, clients), sent, 1)),
        _rows(
            -INF, 0, supply.size, (supply[..., None], sent[:, :-1], 1), (supply, np.arange(sites), -capacity)
        ),
    ]
    unit_cost = np.vstack([unit_cost, np.full(clients, 40.0)]) / scenarios
    return _model(fixed_cost, np.broadcast_to(unit_cost, sent.shape), rows)


def fixed_charge_flow(nodes: int, arcs: int, commodities: int, seed: int = 0) -> MatrixModel:
    """Multicommodity capacitated network design, with flow <= demand * open. One block, often infeasible."""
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
    flow, pair = _numbered(commodities, arcs, first=arcs), _numbered(commodities, arcs)
    first = nodes * commodity[:, None]
    rows = [
        _rows(supply.ravel(), supply.ravel(), supply.size, (first + tail, flow, 1), (first + head, flow, -1)),
        _rows(-INF, 0, arcs, (arc, flow, 1), (arc, arc, -capacity)),
        _rows(-INF, 0, pair.size, (pair, flow, 1), (pair, arc, -demand[:, None])),
    ]
    return _model(length * rng.uniform(200, 400, arcs), np.broadcast_to(10 * length, flow.shape), rows)
