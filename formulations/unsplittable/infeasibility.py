"""Why the demands cannot all be routed, in words."""

import numpy as np

from mipcallbacks.columns.congestion import fitting_flow
from mipcallbacks.columns.search import Overloaded, Search, Unresolved
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.standalone import Standalone

from ..traffic.layout import Layout, bottleneck, some
from .region import Region


def obstacle(layout: Layout, region: Region) -> str | None:
    """The demands that fit on no path even alone."""
    lost = layout.demand[region.any_paths[0] == np.inf]
    names = some(map(layout.statement.demand_name, lost.tolist()), len(lost))
    return f"no path has the capacity for {names}" if len(lost) else None


def why_infeasible(layout: Layout) -> tuple[tuple[int, ...], str]:
    """With the arcs that are too small, if splitting would not help."""
    try:
        fitting_flow(Search(layout.traffic, Standalone(Options())))
    except Overloaded as overloaded:
        return bottleneck(layout, overloaded)
    except Unresolved:
        return (), "the demands do not fit on one path each"
    return (), "the demands would fit if they could be split, but not on one path each"
