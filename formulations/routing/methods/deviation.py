"""Flow deviation: the method of Frank and Wolfe, which knows nothing of capacities."""

import numpy as np

from mipcallbacks.toolkit import Floats, InputError
from mipcallbacks.toolkit.graph import PathFlow, kernel, merge_paths

from ..state import RoutingState
from .congestion import fitting_flow
from .projection import marginal_cost, smoothed_costs

_MAX_ROUNDS = 100_000
"""The gap falls only as 1 / rounds, so a fine one may never be reached."""
_BISECTIONS = 40
"""They find the step to about 1e-12."""
_TOLERANCE_PARTS = 100
"""The flow has converged once it can gain only one in so many parts of the allowed gap."""
_OVERLOAD_SHARE = 1e-2
"""Its overloads are also there to stay once it can gain only this share of what they cost."""


def solve_by_deviation(routing_state: RoutingState) -> None:
    """Each round moves a share of all demands to their cheapest paths.

    Raises ``InputError`` if a cost has no derivative, or if a capacity binds.
    """
    traffic, state = routing_state.traffic, routing_state.state
    if traffic.sampled:
        raise InputError("the method 'flow-deviation' needs costs with a derivative; use 'inner'")
    flow, prices = fitting_flow(routing_state), np.zeros(traffic.arcs)
    records = smoothed_costs(traffic.curves, traffic.curves.capacity)
    load = traffic.loads(flow)
    _line_search(records, load, load, prices)  # only for the prices
    while not state.should_stop and state.statistics.iterations < _MAX_ROUNDS:
        distance, paths = routing_state.price(prices)
        # What the flow may still gain where capacities count for nothing, against what they cost it.
        gain, overload = prices @ load - traffic.amount @ distance, (load - traffic.limit).clip(min=0)
        has_converged = gain <= routing_state.tolerance / _TOLERANCE_PARTS
        is_settled = has_converged or gain <= _OVERLOAD_SHARE * (prices @ overload)
        if is_settled and not traffic.fits(load) and not state.is_closed:
            arc = int((overload / traffic.curves.scale).argmax())
            raise InputError(
                f"the method 'flow-deviation' cannot enforce capacities, and that of arc {arc + 1} binds; "
                "use 'projection' or 'inner'"
            )
        step = _line_search(records, load, traffic.loads(PathFlow(paths, traffic.amount)), prices)
        paths, amount, place = merge_paths(flow.paths, flow.amount * (1 - step), paths)
        amount[place] += step * traffic.amount
        flow = PathFlow(paths, amount)
        load = routing_state.update_incumbent(flow)


@kernel
def _line_search(records: np.ndarray, load: Floats, goal: Floats, prices: Floats) -> float:
    """The best share of the way to ``goal``, by bisection. Writes the prices there."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        step, slope = (low + high) / 2, 0.0
        for arc in range(len(load)):
            prices[arc] = marginal_cost(records[arc], load[arc] + step * (goal[arc] - load[arc]))[0]
            slope += prices[arc] * (goal[arc] - load[arc])
        low, high = (step, high) if slope < 0 else (low, step)
    return high
