"""From a point of a master with levels or loads to paths, and to the fields of a solution."""

from dataclasses import replace
from typing import Any

import numpy as np

from mipcallbacks.toolkit import Floats
from mipcallbacks.toolkit.graph import PathFlow, Paths, decompose_flow
from mipcallbacks.toolkit.separators import CapacityRouting

from ..answer.recovery import recover
from ..cuts.subproblems import ScenarioSubproblems
from ..layout import DesignLayout, feasible_routing
from ..master.flows import split_into_paths
from .circulations import SimplePaths, cyclic_arcs
from .levels import VaryingLayout
from .master import CoupledMaster

_LEVEL_NOISE = 1e-9
"""A level within this share of its range from a bound is at the bound."""
_TRIMS = (0.0, 1e-8, 1e-7, 1e-6, 1e-5)
"""A solver's continuous amounts may pass a capacity by its tolerance. They lose the least of these that makes
them fit, in the layout's unit of flow or as a share of their largest, whichever is more."""
_NOISE_SHARE = 1e-9
"""A path with less than this share of its demand is rounding error."""
_OVERLOAD_SHARE = 4e-9
"""By so much of a capacity, rounding may let a load pass it."""


def paths_in(master: CoupledMaster, point: Floats, *, keeps_loads: bool) -> PathFlow:
    """The flows of a point on simple paths, for the demands of the largest layout.

    Any flow round a cycle is dropped, unless ``keeps_loads`` and simple paths can make it up.
    """
    flows, layout, demands = master.flows, master.varying.largest, master.varying.demands
    assert flows is not None
    graph, amounts = layout.graph, demands.amounts(point[master.levels])
    is_shut = layout.capacity(point)[layout.supply.channel] == 0
    found, detour = [flows.path_columns(point)], np.where(is_shut, np.inf, 1.0)
    for commodity in flows.on_arcs:
        flow, served = point[commodity.columns] * commodity.unit * ~is_shut, commodity.demands
        if layout.is_single_path:
            flow = amounts[served] * (point[flows.binary_for(commodity.columns)] > 0.5) * ~is_shut
        elif keeps_loads and cyclic_arcs(graph, flow[None]).any():
            found.append(SimplePaths(flows, demands).fit(commodity, flow, amounts)[:2])
            continue
        served = served[amounts[served] > 0]
        wanted = list(zip(demands.target[served].tolist(), amounts[served].tolist(), strict=True))
        for demand, own in zip(
            served, decompose_flow(graph, commodity.source, flow, wanted, detour), strict=True
        ):
            found.append((Paths.of([demand] * len(own), list(own)), np.array(list(own.values()))))
    paths, amount = Paths.joined([each[0] for each in found]), np.concatenate([each[1] for each in found])
    is_usable = (np.diff(paths.start) > 0) & (np.bincount(paths.owner, is_shut[paths.arcs], len(amount)) == 0)
    if layout.is_single_path:
        widest = np.zeros(len(amounts))
        np.maximum.at(widest, paths.demand, amount)
        is_usable &= amount == widest[paths.demand]
    return PathFlow.of(paths, amount * is_usable * (amounts[paths.demand] > 0), amounts, _NOISE_SHARE)


def routed_paths(varying: VaryingLayout, items: Floats, levels: Floats) -> PathFlow:
    """The cheapest routing of a design, for the demands of the largest layout."""
    amounts = varying.demands.amounts(levels)
    layout, _, routing = _routed(varying, items, amounts)
    flow = routing.paths or split_into_paths(layout, items, routing.flow)
    served = np.isin(_positions(varying.largest), _positions(layout)).nonzero()[0]
    paths = flow.paths._replace(demand=served[flow.paths.demand])
    return PathFlow.of(paths, flow.amount * (np.diff(paths.start) > 0), amounts)


def recover_coupled(master: CoupledMaster, point: Floats) -> dict[str, Any]:
    """The fields of a ``DesignSolution``, with the amounts that the point has chosen."""
    varying, point = master.varying, point.copy()
    items, levels, most = point[master.items], point[master.levels], varying.levels.most
    levels[levels < _LEVEL_NOISE * most] = 0.0
    point[master.levels] = levels = np.where(levels > (1 - _LEVEL_NOISE) * most, most, levels)
    amounts = varying.demands.amounts(levels)
    if master.flows is None:
        layout, subproblems, routing = _routed(varying, items, amounts)
    else:
        flow = paths_in(master, point, keeps_loads=len(master.loads) > 0)
        layout, subproblems, routing = _on_paths(varying, items, amounts, flow)
    chosen, served = varying.levels.by_position(levels), dict.fromkeys(_positions(varying.largest), 0.0)
    served.update(zip(_positions(layout), layout.admissible.amount.tolist(), strict=True))
    for (position, amount), asked in zip(served.items(), amounts.tolist(), strict=True):
        if amount < asked and position in chosen:
            chosen[position] = amount * layout.flow_unit
    layout = replace(layout, statement=layout.statement.with_amounts(chosen))
    return recover(layout, subproblems, items, routing, {}, may_reroute=not len(master.loads)) | {
        "amounts": chosen
    }


def _positions(layout: DesignLayout) -> list[int]:
    return [position for position, _, _ in layout.demand_ends]


def _trimmed(varying: VaryingLayout, amounts: Floats) -> list[Floats]:
    """The amounts, and then with more and more taken off the continuous ones."""
    size = np.maximum(varying.largest.admissible.amount, 1.0) * varying.is_continuous
    trims = _TRIMS if varying.is_continuous.any() else _TRIMS[:1]
    return [np.maximum(amounts - trim * size, np.minimum(varying.least_amounts, amounts)) for trim in trims]


def _survives(layout: DesignLayout, subproblems: ScenarioSubproblems, items: Floats) -> bool:
    return not subproblems.infeasible_failures(layout.capacity(items), 1)


def _routed(
    varying: VaryingLayout, items: Floats, amounts: Floats
) -> tuple[DesignLayout, ScenarioSubproblems, CapacityRouting]:
    """For the first trimmed amounts that fit, or else for the amounts as they are."""
    tried = []
    for trimmed in _trimmed(varying, amounts):
        subproblems = ScenarioSubproblems(layout := varying.at(trimmed))
        tried.append((layout, subproblems, routing := subproblems.no_failure.route(layout.capacity(items))))
        if routing.fits and not _has_stray_flow(layout, items) and _survives(layout, subproblems, items):
            return tried[-1]
    return tried[0]


def _has_stray_flow(layout: DesignLayout, items: Floats) -> bool:
    """Whether a demand without a path has only fitted because it is within the LP's tolerance."""
    length = np.where(layout.capacity(items)[layout.supply.channel] > 0, 0.0, np.inf)
    return bool(np.isinf(layout.admissible.cheapest(length)[0]).any())


def _on_paths(
    varying: VaryingLayout, items: Floats, amounts: Floats, flow: PathFlow
) -> tuple[DesignLayout, ScenarioSubproblems, CapacityRouting]:
    """As ``_routed``, but on the paths of this flow."""
    tried, has_path = [], np.isin(np.arange(len(amounts)), flow.paths.demand)
    for trimmed in _trimmed(varying, amounts):
        subproblems, is_served = ScenarioSubproblems(layout := varying.at(trimmed)), trimmed > 0
        paths = flow.paths._replace(demand=(is_served.cumsum() - 1)[flow.paths.demand])
        own = PathFlow.of(paths, flow.amount * is_served[flow.paths.demand], np.r_[trimmed[is_served], 0.0])
        tried.append((layout, subproblems, routing := feasible_routing(layout.arc_flow(own), own)))
        fits = (layout.load(routing.flow) <= layout.capacity(items) * (1 + _OVERLOAD_SHARE)).all()
        if fits and has_path[is_served].all() and _survives(layout, subproblems, items):
            return tried[-1]
    return tried[0]
