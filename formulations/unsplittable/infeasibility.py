"""Why the demands cannot all be routed, in words."""

import numpy as np

from formulations.common.watch import Watch
from formulations.routing.layout import Layout, bottleneck, some
from formulations.routing.methods.congestion import fitting_flow
from formulations.routing.state import Overloaded, RoutingState, Unresolved
from mipcallbacks.toolkit import Context, Stopped

from .region import Region


def obstacle(layout: Layout, region: Region) -> str | None:
    """The demands that fit on no path even alone."""
    lost = layout.demand[region.any_paths[0] == np.inf]
    names = some(map(layout.statement.demand_name, lost.tolist()), len(lost))
    return f"no path has the capacity for {names}" if len(lost) else None


def why_infeasible(layout: Layout, watch: Watch) -> tuple[tuple[int, ...], str]:
    """With the arcs that are too small, if splitting would not help."""
    try:
        fitting_flow(RoutingState(layout.traffic, watch.part(Context())))
    except Overloaded as overloaded:
        return bottleneck(layout, overloaded)
    except (Unresolved, Stopped):
        return (), "the demands do not fit on one path each"
    return (), "the demands would fit if they could be split, but not on one path each"
