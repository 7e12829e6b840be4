"""Building a block's master, which has every path because the user's rows may need any."""

from collections.abc import Mapping

import numpy as np

from formulations.common.chosen_amounts import AmountRange
from formulations.common.messages import abbreviated_list
from formulations.routing.layout import RoutingLayout
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Context, InputError, SolveState

from ..branch_and_price.root import first_cuts
from ..domain import ArcDomain
from ..heuristics.incumbent import UnsplittableIncumbent
from ..layout import Shares, UnsplittableData, with_demands
from ..master.mip import UnsplittableMaster, list_choices
from ..master.tiers import LARGEST_COST, find_typical_cost, tiered_columns
from ..master.varying import VaryingAmounts, VaryingMaster

_TYPICAL_EXCESS = 0.25
"""The share of each excess that is routed to see what a routing costs. All of it may not fit."""
_ABOVE_LEAST = 1000
"""That counts for at most so many times the demands that are always there, or else the cheapest use."""
_STEEPEST = 1e6
"""In the master's units. A first tangent is steeper only at a load that a loose bound allows."""


def block_master(
    layout: RoutingLayout, ranges: Mapping[int, AmountRange]
) -> tuple[UnsplittableMaster, ArcDomain]:
    """Also returns the domain of the demands that must be routed or rejected.

    ``ranges`` is by the layout's demand, for those that vary. The layout has them at their largest.
    """
    varying = VaryingAmounts(layout.traffic, ranges)
    domain = ArcDomain.full(_with_reachable_loads(varying.traffic, varying.shares))
    _require_convex(layout)
    data, count = domain.data, varying.count
    incumbent = UnsplittableIncumbent(data, SolveState(Context()))
    # With all lengths 0, every path is below the limit 1.
    real = ArcDomain(data, domain.allowed[:count])
    choices, is_arc = list_choices(real, np.zeros(real.allowed.shape), np.ones(count), None)
    if ranges:
        allowed = np.r_[real.allowed, real.allowed[varying.owner]]
        allowed[varying.optional, -1] = allowed[count:, -1] = True
        domain = ArcDomain(data, allowed)
        typical = _typical_cost(varying, domain)
    else:
        typical = find_typical_cost(incumbent, domain)
        _require_representable(layout, incumbent)
    columns = tiered_columns(domain, typical)
    cuts = first_cuts(incumbent, domain)
    cuts = cuts.take(~columns.is_tiered[cuts.arc])
    if ranges:
        steepness = cuts.slope * columns.load_units[cuts.arc] / columns.cost_units[cuts.arc]
        return VaryingMaster(columns, choices, is_arc, cuts.take(steepness <= _STEEPEST), varying), domain
    return UnsplittableMaster(columns, choices, is_arc, cuts), domain


def _with_reachable_loads(traffic: Traffic, shares: Shares) -> UnsplittableData:
    """With each load limited to the demands that can reach the arc, so that an idle one has no numbers."""
    data = UnsplittableData(traffic, shares=shares)
    reachable = (data.amount * data.max_use) @ ArcDomain.full(data).allowed
    return UnsplittableData(traffic, max_load=reachable[: traffic.arcs], shares=shares)


def _typical_cost(varying: VaryingAmounts, domain: ArcDomain) -> float:
    """Rather too low than too high, which would hide all other costs if a dear amount is left at 0."""
    data, traffic, count = domain.data, varying.traffic, varying.count
    amount = varying.least.copy()
    amount[varying.owner] += _TYPICAL_EXCESS * traffic.amount[count:]
    needed = np.setdiff1d(np.arange(count), varying.optional)
    least = _routing_cost(with_demands(traffic, needed, varying.least[needed])) if len(needed) else 0.0
    if not least:
        rises = data.true_rises(np.minimum(amount.min(), _TYPICAL_EXCESS * data.costs.arcs["limit"]))
        least = float(rises[rises > 0].min(initial=np.inf))
    return min(_routing_cost(with_demands(traffic, np.arange(count), amount)), _ABOVE_LEAST * least)


def _routing_cost(traffic: Traffic) -> float:
    data = UnsplittableData(traffic)
    return find_typical_cost(UnsplittableIncumbent(data, SolveState(Context())), ArcDomain.full(data))


def _require_convex(layout: RoutingLayout) -> None:
    sampled = layout.traffic.sampled.items()
    if arcs := [arc for arc, each in sampled if not each.is_convex or min(each.costs) < each.costs[0]]:
        names = abbreviated_list(map(layout.statement.arc_name, arcs), len(arcs))
        raise InputError(f"a block needs convex, rising costs, unlike that of {names}")


def _require_representable(layout: RoutingLayout, incumbent: UnsplittableIncumbent) -> None:
    if incumbent.routing is not None:
        costs = incumbent.data.costs(incumbent.data.loads(incumbent.routing))
        if costs.max(initial=0) > LARGEST_COST:
            raise InputError(
                f"{layout.statement.arc_name(int(costs.argmax()))} costs {costs.max():.3g} in the best "
                "routing that was found, which is more than a solver's model can hold"
            )
