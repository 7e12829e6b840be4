"""Flow deviation: the method of Frank and Wolfe, which knows nothing of capacities."""

import numpy as np

from mipcallbacks.toolkit import Floats, InputError
from mipcallbacks.toolkit.graph import PathFlow, kernel, merged

from ..state import RoutingState
from .congestion import fitting_flow
from .shifts import price_of, smoothed

MAX_ROUNDS = 100_000
_CLEARLY = 1e-2


@kernel
def _deviate(records: np.ndarray, load: Floats, goal: Floats, prices: Floats) -> float:
    """The best share of the way to ``goal``, by bisection. Writes the prices there."""
    low, high = 0.0, 1.0
    for _ in range(40):
        step, slope = (low + high) / 2, 0.0
        for arc in range(len(load)):
            prices[arc] = price_of(records[arc], load[arc] + step * (goal[arc] - load[arc]))[0]
            slope += prices[arc] * (goal[arc] - load[arc])
        low, high = (step, high) if slope < 0 else (low, step)
    return high


def solve_by_deviation(search: RoutingState) -> None:
    traffic, state = search.traffic, search.state
    if traffic.sampled:
        raise InputError("the method 'flow-deviation' needs costs with a derivative; use 'inner'")
    flow, prices = fitting_flow(search), np.zeros(traffic.arcs)
    records = smoothed(traffic.curves, traffic.curves.capacity)
    load = goal = traffic.loads(flow)
    _deviate(records, load, goal, prices)
    while not state.should_stop and state.statistics.iterations < MAX_ROUNDS:
        distance, paths = search.price(prices)
        # What the flow may still gain where capacities count for nothing, against what they cost it.
        gain, excess = prices @ load - traffic.amount @ distance, (load - traffic.limit).clip(min=0)
        is_settled = gain <= search.tolerance / 100 or gain <= _CLEARLY * (prices @ excess)
        if is_settled and not traffic.fits(load) and not state.is_closed:
            arc = int((excess / traffic.curves.scale).argmax())
            raise InputError(
                f"the method 'flow-deviation' cannot enforce capacities, and that of arc {arc + 1} binds; "
                "use 'projection' or 'inner'"
            )
        step = _deviate(records, load, traffic.loads(PathFlow(paths, traffic.amount)), prices)
        paths, amount, place = merged(flow.paths, flow.amount * (1 - step), paths)
        amount[place] += step * traffic.amount
        load = search.offer(flow := PathFlow(paths, amount))
