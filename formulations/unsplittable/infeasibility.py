"""Why the demands cannot all be routed, in words."""

import numpy as np

from mipcallbacks.columns.congestion import fitting_flow
from mipcallbacks.columns.search import Overloaded, Search, Unresolved
from mipcallbacks.drivers.control import Stopped
from mipcallbacks.drivers.options import Options

from ..traffic.layout import Layout, bottleneck, some
from ..watch import Watch
from .region import Region


def obstacle(layout: Layout, region: Region) -> str | None:
    """The demands that fit on no path even alone."""
    lost = layout.demand[region.any_paths[0] == np.inf]
    names = some(map(layout.statement.demand_name, lost.tolist()), len(lost))
    return f"no path has the capacity for {names}" if len(lost) else None


def why_infeasible(layout: Layout, watch: Watch) -> tuple[tuple[int, ...], str]:
    """With the arcs that are too small, if splitting would not help."""
    try:
        fitting_flow(Search(layout.traffic, watch.part(Options())))
    except Overloaded as overloaded:
        return bottleneck(layout, overloaded)
    except (Unresolved, Stopped):
        return (), "the demands do not fit on one path each"
    return (), "the demands would fit if they could be split, but not on one path each"
