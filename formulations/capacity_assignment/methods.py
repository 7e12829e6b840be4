"""The methods for capacity assignment: the master with its plugins, or the compact model."""

import numpy as np

from formulations.common.watch import Watch
from mipcallbacks.toolkit import Context, Result, Stopped, log

from .master import AssignmentMaster
from .plugins import TUNING, WARM_UP, plugins
from .subproblem import AssignmentSubproblem

METHODS = ("callback", "loop", "compact")
"""The first two are also the engine's methods of those names."""

_SUBPROBLEM_SHARE = 0.2
"""Of the gap, since a routing may cost a little more than its cut says."""


def run_method(
    master: AssignmentMaster, subproblem: AssignmentSubproblem, watch: Watch, method: str, context: Context
) -> Result:
    """On the master with its plugins, or on the compact model. Raises ``Stopped`` if it is too late."""
    gap = context.settings().gap
    if master.unit_cost.any():
        gap *= 1 - _SUBPROBLEM_SHARE
    context = context.with_options(gap=gap)
    if not master.has_demands:
        log.info("no demand needs a path, so the master is solved without cuts")
        method = "callback"
    options = len(master.arc)
    flows = len(master.traffic.trees.sources) * len(master.unit_cost) if method == "compact" else 0
    if not watch.has_time_for(options + flows, options + flows):
        log.info("too little time is left to load %d columns into a solver", options + flows)
        raise Stopped
    if method == "compact":
        log.info("the compact model has %d options, each with a cone, and %d flows", options, flows)
        return watch.run(master.compact_model(), [], context)
    kinds = "feasibility and optimality" if master.unit_cost.any() else "feasibility"
    log.info("the master has %d options, and the routing subproblem gives %s cuts", options, kinds)
    attached = plugins(master, subproblem, np.arange(master.model.width))
    context = context.with_options(method=method, warm_up=WARM_UP).with_tuning(TUNING)
    return watch.run(master.model, attached, context)
