"""The units of a master that rules nothing out, because a user's rows may need even the dearest way."""

import numpy as np

from mipcallbacks.toolkit import Context, Floats, Ints, SolveState, power_of_two

from .instance import Instance
from .region import FREE, Region
from .search import Search
from .tiers import TieredColumns

_ROOM = 16
"""An arc's load is counted in what this many of its typical costs afford."""
_TIER = 1e4
"""The factor within which the costs of one tier's demands lie."""
_LARGEST_UNIT = 2.0**60
"""A unit is a coefficient of the objective, and solvers take 1e20 for infinite."""
LARGEST_COST = 1e12 * _LARGEST_UNIT


def columns_for_any_rows(search: Search, region: Region) -> TieredColumns:
    """Give the search a first routing. An arc that costs more than that at any use gets a unit of its own."""
    instance, amount = search.instance, search.instance.amount[:, None]
    typical = 0.0
    if len(amount) and not region.is_empty:
        scout = Search(instance, SolveState(Context()))
        scout.start(region)
        scout.narrowed(region)
        if scout.routing is not None:
            search.offer(scout.routing)
            typical = scout.routing_cost * (scout.rise > 0)
    is_allowed = region.allowed[:, :-1]
    smallest = np.where(is_allowed, amount, np.inf).min(axis=0, initial=np.inf)
    least = instance.true_rises(smallest)
    if not typical:  # the best routing is free or unknown, so the cheapest use that is not sets the unit
        rises = np.where(least > 0, least, instance.span)
        typical = float(rises[rises > 0].min(initial=np.inf))
    unit = min(power_of_two(typical / 1000), _LARGEST_UNIT)
    units = np.array([power_of_two(each) for each in (least / 1000).clip(unit, _LARGEST_UNIT).tolist()])
    columns = TieredColumns(instance, unit, *_tiers(region, units))
    for own in np.unique(units).tolist():
        reach = np.maximum(instance.traffic.affordable(_ROOM * 1000 * own)[: instance.arcs], smallest)
        columns.scale = np.where(units == own, np.minimum(columns.scale, reach), columns.scale)
    instance.limit_tangents(np.where(columns.is_tiered, np.inf, _ROOM * 1000 * units), columns.scale)
    return columns


def _tiers(region: Region, first_units: Floats) -> tuple[Ints, Floats]:
    """Each demand's tier on each arc, and the tiers' units."""
    instance, units = region.instance, [first_units]
    tier, top = np.zeros((len(instance.amount), instance.arcs), np.int64), _TIER * 1000 * first_units
    if (instance.span > top).any():
        alone = np.array([instance.true_rises(np.full(instance.arcs, each)) for each in instance.amount])
        alone *= region.role[:, :-1] == FREE  # a forced demand is part of every cut
        while (is_above := (alone > top) & (units[-1] < _LARGEST_UNIT)).any():
            least = np.where(is_above, alone, np.inf).min(axis=0)
            own = np.minimum([power_of_two(each / 4) for each in least.tolist()], _LARGEST_UNIT)
            units.append(own * is_above.any(axis=0))
            tier, top = tier + is_above, _TIER * least
    if len(units) > 1:  # like the higher ones, the first tier then counts in a quarter of its least cost
        units[0] = np.where(units[1] > 0, np.minimum(256 * units[0], _LARGEST_UNIT), units[0])
    return tier, np.array(units)


def usable(instance: Instance) -> Instance:
    """With each load limited to the demands that can reach the arc, so that an idle one has no numbers."""
    reachable = instance.amount @ Region.whole(instance).allowed
    return Instance(instance.traffic, most=reachable[: instance.traffic.arcs])
