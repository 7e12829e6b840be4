"""The units of a master that rules nothing out, because a user's rows may need even the dearest way."""

import numpy as np

from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.standalone import Standalone
from mipcallbacks.units import power_of_two

from .columns import Columns
from .instance import Instance
from .region import Region
from .search import Search

_ROOM = 16
"""An arc's load is counted in what this many of its typical costs afford."""
_LARGEST_UNIT = 2.0**60
"""A unit is a coefficient of the objective, and solvers take 1e20 for infinite."""
LARGEST_COST = 1e12 * _LARGEST_UNIT


def columns_for_any_rows(search: Search, region: Region) -> Columns:
    """Give the search a first routing. An arc that costs more than that at any use gets a unit of its own."""
    instance, amount = search.instance, search.instance.amount[:, None]
    typical = 0.0
    if len(amount) and not region.is_empty:
        scout = Search(instance, Standalone(Options()))
        scout.start(region)
        scout.narrowed(region)
        if scout.routing is not None:
            search.offer(scout.routing)
            typical = scout.routing_cost * (scout.rise > 0)
    is_allowed = region.allowed[:, :-1]
    smallest = np.where(is_allowed, amount, np.inf).min(axis=0, initial=np.inf)
    least = instance.costs(smallest) - instance.idle
    if not typical:  # the best routing is free or unknown, so the cheapest use that is not sets the unit
        rises = np.where(least > 0, least, instance.span)
        typical = float(rises[rises > 0].min(initial=np.inf))
    unit = min(power_of_two(typical / 1000), _LARGEST_UNIT)
    units = np.array([power_of_two(each) for each in (least / 1000).clip(unit, _LARGEST_UNIT).tolist()])
    columns = Columns(instance, unit, units)
    for own in np.unique(units).tolist():
        reach = np.maximum(instance.traffic.affordable(_ROOM * 1000 * own)[: instance.arcs], smallest)
        columns.scale = np.where(units == own, np.minimum(columns.scale, reach), columns.scale)
    instance.limit_tangents(_ROOM * 1000 * units, columns.scale)
    return columns


def usable(instance: Instance) -> Instance:
    """With each load limited to the demands that can reach the arc, so that an idle one has no numbers."""
    reachable = instance.amount @ Region.whole(instance).allowed
    return Instance(instance.traffic, most=reachable[: instance.traffic.arcs])
