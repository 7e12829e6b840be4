"""Benders cuts with the flows in the master, where each arc's cost is a subproblem of its own."""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Ints, Rows
from mipcallbacks.toolkit.graph import kernel

from ..curves import Curves
from .flows import NOISE_LOAD, FlowMaster
from .master import ESTIMATE, ONE

_GROWTH = 4
"""A cut asks for about so many times its estimate at most. Steeper ones, as at a full queue, help no LP."""
_VISIBLE = 1e-5
"""The share of its terms by which a cut must be violated for a solver to be sure to see that."""
_UNSEEN = 3e-6
"""The share by which the estimates may fall short in all. CPLEX may lose a node rejected for less."""
_NEGLIGIBLE = 1e-8
"""The share of the whole estimate below which a violation is not worth a cut."""
_WORTH_A_ROW = 1e-2
"""The same where choices are fractional, of the mean estimate: branching does more there than small cuts."""
_MOST_SLOPES, _STEEPEST_ROW = 32, 1e4
"""Limits on an arc's options, and on a slope in typical prices, for all cuts to be rows from the start."""
_HALVINGS = 24
"""Of the logarithm of a price's bracket, which leaves the cut's value exact to far more digits."""
_BELOW_LIMIT = 1 - 1e-12
"""A load at its limit is priced from below, where the price is finite."""


class ArcTangents:
    """For any price p: the arc's estimate ≥ p · load + Σ weight · net cost of the option.

    It holds because each option's cost is at least p · load plus its net cost. Over all prices, these cuts
    describe the convex hull of the arc's options. For a fixed arc they are the tangents.
    """

    def __init__(self, flows: FlowMaster) -> None:
        self._flows, self._master, self._options = flows, flows.master, flows.master.options

    def __call__(self, values: Floats) -> Rows:
        master, flows, options = self._master, self._flows, self._options
        estimates, unit = values[flows.estimate], master.cost_unit
        load, weights = self._loads(values), values[options.column]
        prices, nets, constants = self._cuts(load, weights, self._ceilings(values))
        value = (prices * load + options.by_arc(weights * nets) + constants) / unit
        excess = value - estimates

        # Near a queue's limit, price · load is far above the cost, and so would be a solver's tolerance.
        on_spare = (flows.spare >= 0) & (values[flows.spare] < values[flows.load])
        nets = nets + (on_spare * prices)[options.arc] * options.curves.capacity
        column = np.where(on_spare, flows.spare, flows.load)
        slope = np.where(on_spare, prices, -prices) * master.flow_unit / unit
        is_constant, arcs = options.column == ONE, np.arange(len(load))
        sides = (constants + options.by_arc(nets * is_constant)) / unit
        terms = (options.arc, options.column, -nets / unit * ~is_constant), (arcs, column, slope)
        rows = Rows.from_terms(sides, np.inf, len(arcs), (arcs, flows.estimate, 1.0), *terms)
        if not master.is_whole(master.cleaned(values)):
            return rows.take(excess > _WORTH_A_ROW * estimates.mean())
        if excess.clip(min=0).sum() <= _UNSEEN * estimates.sum():
            return NO_ROWS
        cuts = rows.take(excess > _NEGLIGIBLE * estimates.sum())
        is_visible = excess > _VISIBLE * np.abs(slope * values[column]).clip(min=1)
        if is_visible.any() or value.sum() <= values[ESTIMATE]:
            return cuts
        # Violations that are each within the tolerance may add up to one that is not.
        first = np.zeros(1, np.int64)
        summed = [(first, columns, coefficients) for _, columns, coefficients in terms]
        return Rows.stack(
            [cuts, Rows.from_terms(sides.sum(), np.inf, 1, (first, first + ESTIMATE, 1.0), *summed)]
        )

    def all_cuts(self) -> Rows | None:
        """If the costs are linear, those at the options' slopes are all that there are.

        None otherwise, and where they would be too many or too steep for rows.
        """
        master, flows, options, curves = self._master, self._flows, self._options, self._options.curves
        counts, steepest = np.diff(options.first), _STEEPEST_ROW * master.typical_cost / master.typical_flow
        is_linear = not (options.sampled or curves.weight.any() or curves.queue.any())
        if not is_linear or counts.max(initial=0) > _MOST_SLOPES or curves.slope.max(initial=0) > steepest:
            return None
        parts = []
        for place in range(counts.max(initial=0)):
            arcs = np.arange(len(counts))
            prices = curves.slope[options.first[:-1] + np.minimum(place, counts - 1)]
            terms = (
                (arcs, flows.estimate, 1.0),
                (arcs, flows.load, -prices * master.flow_unit / master.cost_unit),
                (options.arc, options.column, -options.net_costs(prices) / master.cost_unit),
            )
            parts.append(
                Rows.from_terms(0.0, np.inf, len(arcs), *terms).take((place < counts) & (prices > 0))
            )
        return Rows.stack(parts)

    def repair(self, values: Floats) -> Floats | None:
        """A point that has made its choices, with the true costs of its loads as its estimates."""
        master, flows, options = self._master, self._flows, self._options
        cleaned = master.cleaned(values)
        if not master.is_whole(cleaned):
            return None
        curves = options.mixed(cleaned[options.column], float(master.traffic.amount.sum()) or 1.0)
        load = np.minimum(self._loads(values), curves.capacity)
        costs = curves.values(load)
        for arc, samples in options.sampled.items():
            costs[arc] += samples.function(min(load[arc], samples.loads[-1]))
        if not master.is_worth_proposing(costs.sum(), values):
            return None
        point = values.copy()
        point[flows.estimate], point[ESTIMATE] = costs / master.cost_unit, costs.sum() / master.cost_unit
        return point

    def _ceilings(self, values: Floats) -> Floats:
        estimates = values[self._flows.estimate] * self._master.cost_unit
        return _GROWTH * (estimates + self._master.typical_cost * len(estimates))

    def _loads(self, values: Floats) -> Floats:
        return values[self._flows.load] * self._master.flow_unit

    def _cuts(self, load: Floats, weights: Floats, ceilings: Floats) -> tuple[Floats, Floats, Floats]:
        """The price of each arc, the net cost of each option, and what the sampled costs add to an arc's."""
        master, options = self._master, self._options
        typical, noise = master.typical_cost / master.typical_flow, NOISE_LOAD * master.flow_unit
        prices = deepest_prices(options.curves, options.first, weights, load, ceilings, typical, noise)
        nets, constants = options.net_costs(prices), np.zeros(len(load))
        for arc, samples in options.sampled.items():
            price = options.sampled_slope(arc, load[arc])
            cost = samples.function(min(load[arc], samples.loads[-1]))
            price *= ceilings[arc] / max(cost, price * noise, ceilings[arc])
            prices[arc] = price
            constants[arc] = options.sampled_net_cost(arc, price, _NEGLIGIBLE * (cost + master.cost_unit))
        return prices, nets, constants


@kernel
def _response(curves: Curves, first: int, end: int, weights: Floats, price: float) -> tuple[float, float]:
    """The load that an arc's options would take at a price, and their net cost."""
    load, net = 0.0, 0.0
    for k in range(first, end):
        rest = price - curves.slope[k]
        if weights[k] <= 0 or rest <= 0:
            continue
        own, curved = curves.capacity[k], 0.0
        if curves.queue[k] > 0:
            own = min(max(curves.pole[k] - np.sqrt(curves.queue[k] * curves.pole[k] / rest), 0.0), own)
            curved = curves.queue[k] * own / (curves.pole[k] - own)
        elif curves.weight[k] > 0:
            scale, power = curves.scale[k], curves.power[k]
            own = min(scale * (rest * scale / (curves.weight[k] * power)) ** (1 / (power - 1)), own)
            curved = curves.weight[k] * (own / scale) ** power
        load, net = load + weights[k] * own, net + weights[k] * (curved - rest * own)
    return load, net


@kernel
def deepest_prices(
    curves: Curves, first: Ints, weights: Floats, load: Floats, ceilings: Floats, typical: float, noise: float
) -> Floats:
    """For each arc the price at which its options would take its load, or its cut reaches its ceiling.

    A load below ``noise`` reaches the ceiling as soon as that would, which limits a prohibitive arc's price.
    """
    prices = np.zeros(len(load))
    for arc in range(len(load)):
        start, end, limit, used, only = first[arc], first[arc + 1], 0.0, 0, 0
        for k in range(start, end):
            if weights[k] > 0 and curves.capacity[k] > 0:
                limit, used, only = limit + weights[k] * curves.capacity[k], used + 1, k
        wanted = min(load[arc], limit * _BELOW_LIMIT)
        if wanted <= 0:
            continue
        high, ceiling, counted = typical, ceilings[arc], max(wanted, noise)
        if used == 1:  # its marginal cost
            at, scale, power = wanted / weights[only], curves.scale[only], curves.power[only]
            high = curves.slope[only] + curves.weight[only] * power / scale * (at / scale) ** (power - 1)
            high += curves.queue[only] / curves.pole[only] / (1 - at / curves.pole[only]) ** 2
            if high * counted + _response(curves, start, end, weights, high)[1] <= ceiling:
                prices[arc] = high
                continue
            high = min(high, typical)
        # Widen a bracket until the price is in it, and then halve it.
        low, price, high, halvings = 0.0, high, np.inf, 0
        while halvings < _HALVINGS and 0 < price < np.inf:
            taken, net = _response(curves, start, end, weights, price)
            if taken < wanted and price * counted + net < ceiling:
                low = price
            else:
                high = price
            if low > 0 and high < np.inf:
                price, halvings = np.sqrt(low) * np.sqrt(high), halvings + 1
            else:
                price = 4 * low if low > 0 else high / 4
        prices[arc] = low
    return prices
