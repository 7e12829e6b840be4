"""The arc costs as cones, over any flow variables."""

import numpy as np
from scipy import sparse

from mipcallbacks.toolkit import Floats, InputError, Ints, LpStatus, Stopped, checkpoint
from mipcallbacks.toolkit.conic import Cone
from mipcallbacks.toolkit.graph import PathFlow, Paths

from ..state import RoutingState
from ..traffic import Traffic
from .conic_process import solve_stoppably


def require_closed_form(traffic: Traffic, method: str) -> None:
    if not all(samples.is_exact and samples.is_convex for samples in traffic.sampled.values()):
        cause = "takes neither a Python function nor a cost that is not convex"
        raise InputError(f"the method {method!r} {cause}; use 'inner'")


def minimise(
    search: RoutingState, loading: sparse.csr_array, balance: sparse.csr_array, side: Floats, precision: float
) -> tuple[Floats, Floats] | None:
    """Over x ≥ 0 with ``balance @ x = side`` and the loads ``loading @ x``: x and the prices, if any."""
    traffic, curves, unit = search.traffic, search.traffic.curves, search.cost_unit
    flows, arcs = loading.shape[1], np.arange(traffic.arcs)
    queued, powered = curves.queue.nonzero()[0], (curves.weight * (curves.power != 2)).nonzero()[0]
    pieced = np.array(list(traffic.sampled), np.int64)
    # After the flows come each arc's load in its own unit, and an estimate for each cost that needs one.
    ends = flows + np.cumsum([0, len(arcs), len(queued), len(powered), len(pieced)])
    load, wait, height, level = (np.arange(ends[k], ends[k + 1]) for k in range(4))
    width = int(ends[-1])

    def terms(columns: Ints, values: Floats | float) -> sparse.csr_array:
        checkpoint()
        each = np.arange(len(columns))
        return sparse.csr_array((values + 0.0 * each, (each, columns)), shape=(len(columns), width))

    def widened(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], width - flows))], format="csr")

    limited = ((curves.capacity < traffic.amount.sum()) & (curves.capacity > 0)).nonzero()[0]
    full = terms(load[queued], (curves.scale / curves.pole)[queued])
    cones = [
        Cone("zero", [(terms(load, 1.0) - widened(sparse.diags_array(1 / curves.scale) @ loading), 0.0)]),
        Cone("zero", [(widened(balance), -side)]),
        Cone("nonnegative", [(terms(np.arange(flows), 1.0), 0.0)]),
        Cone("nonnegative", [(terms(load[limited], -1.0), (curves.capacity / curves.scale)[limited])]),
        # (1 + wait)(1 − full) ≥ 1
        Cone(
            "second-order", [(terms(wait, 1.0) - full, 2.0), (terms(wait, 1.0) + full, 0.0), (0 * full, 2.0)]
        ),
        Cone(
            "power",
            [(terms(height, 1.0), 0.0), (terms(height, 0.0), 1.0), (terms(load[powered], 1.0), 0.0)],
            1 / curves.power[powered],
        ),
    ]
    for column, (arc, samples) in zip(level.tolist(), traffic.sampled.items(), strict=True):
        x, y = np.array(samples.loads) / curves.scale[arc], np.array(samples.costs) / unit
        slope = np.diff(y) / np.diff(x) if len(x) > 1 else np.zeros(1)
        above = terms(np.full(len(slope), column), 1.0) - terms(np.full(len(slope), load[arc]), slope)
        cones.append(Cone("nonnegative", [(above, slope * x[: len(slope)] - y[: len(slope)])]))
    linear = [curves.slope * curves.scale, curves.queue[queued], curves.weight[powered]]
    cost, squares = (
        np.r_[np.zeros(flows), np.concatenate(linear) / unit, np.ones(len(pieced))],
        np.zeros(width),
    )
    squares[load] = 2 * curves.weight * (curves.power == 2) / unit
    seconds = search.state.control.seconds_left
    status, values, duals = solve_stoppably(sparse.diags_array(squares), cost, cones, precision, seconds)
    if status is LpStatus.OUT_OF_TIME:
        raise Stopped
    if status is LpStatus.INFEASIBLE or not np.isfinite(values).all():
        return None
    return values[:flows].clip(min=0), (duals[arcs] * unit / curves.scale).clip(min=0)


def path_matrices(traffic: Traffic, paths: Paths) -> tuple[sparse.csr_array, sparse.csr_array]:
    """What a share of its demand on each path adds to the loads, and to that demand's row."""
    each, owner = np.arange(len(paths.demand)), paths.owner
    loading = (traffic.amount[paths.demand][owner], (paths.arcs, owner))
    shares = (np.ones(len(each)), (paths.demand, each))
    return (
        sparse.csr_array(loading, shape=(traffic.arcs, len(each))),
        sparse.csr_array(shares, shape=(len(traffic.amount), len(each))),
    )


def offer_cleaned(search: RoutingState, paths: Paths, amount: Floats) -> None:
    """An interior point puts a trace on every path. As little of it is kept as closes the gap."""
    largest = np.zeros(len(search.traffic.amount))
    np.maximum.at(largest, paths.demand, amount / search.traffic.amount[paths.demand])
    for dust in (1e-3, 1e-5, 1e-7, 0.0):
        if largest.min() > dust and not search.state.is_closed:
            search.offer(PathFlow.of(paths, amount, search.traffic.amount, dust))
