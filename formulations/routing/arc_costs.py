"""An arc's cost function as the user stated it. ``curves`` has the forms that the methods take."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real

from mipcallbacks.toolkit import InputError, Record

KINDS = ("quadratic", "linear", "kleinrock", "mm1", "bpr", "piecewise-linear")
"""The values of ``cost_function``. The first is the default."""
ARC_FIELDS = ("capacity", "cost", "cost_function", "alpha", "power", "points")
KLEINROCK_MARGIN = 0.01
"""The share of its capacity by which the pole of a ``kleinrock`` cost lies beyond that capacity."""
EPSILON = 1e-6
"""The default distance of an ``mm1`` cost's pole from the capacity, which keeps a full arc's cost finite."""
_LEAST_RELATIVE_EPSILON = 1e-14
"""As a share of the capacity. Beside a capacity of 1e12, an epsilon of 1e-6 would be lost to rounding."""
_OWN_FIELDS = {"alpha": "bpr", "power": "bpr", "points": "piecewise-linear"}
"""The fields that belong to one cost function only."""


@dataclass(frozen=True)
class ArcCost:
    """Call it with a load for the cost. docs/convex-flow.md has the formulas."""

    kind: str
    """One of ``KINDS``, or ``python``."""
    capacity: float
    cost: float = 0.0
    epsilon: float = EPSILON
    alpha: float = 0.15
    power: float = 4.0
    points: tuple[tuple[float, float], ...] = ()
    function: Callable[[float], float] | None = None
    label: str = ""
    """The arc's name, for an error in ``function``."""

    @property
    def limit(self) -> float:
        """The most that the arc may carry. The capacity in a ``bpr`` cost is only a scale."""
        return math.inf if self.kind == "bpr" and self.capacity else self.capacity

    @property
    def is_sampled(self) -> bool:
        """Whether the methods know it only by its values. Its capacity is then a limit and nothing else."""
        return self.function is not None or bool(self.points)

    def with_capacity(self, capacity: float) -> "ArcCost":
        """The same cost function on an arc of another capacity."""
        epsilon = max(self.epsilon, _LEAST_RELATIVE_EPSILON * capacity)
        return replace(self, capacity=capacity, epsilon=epsilon)

    def __call__(self, load: float) -> float:
        if self.kind == "python":
            return self._call_function(load)
        if self.kind == "piecewise-linear":
            after = min(bisect_right(self.points, (load, math.inf)), len(self.points) - 1)
            (left, low), (right, high) = self.points[after - 1 : after + 1]
            return low + (high - low) * (load - left) / (right - left)
        if not self.capacity:
            return 0.0
        share = load / self.capacity
        if self.kind == "kleinrock":
            return self.cost * KLEINROCK_MARGIN / (1 + KLEINROCK_MARGIN - share)
        if self.kind == "mm1":
            return self.cost * load / (self.capacity + self.epsilon - load)
        if self.kind == "bpr":
            return float(self.cost * load * (1 + self.alpha * share**self.power / (self.power + 1)))
        if self.kind == "quadratic":
            return self.cost * share * share
        return self.cost * share

    def _call_function(self, load: float) -> float:
        assert self.function is not None
        try:
            value = self.function(load)
        except Exception as error:
            raise InputError(
                f"{self.label}: its cost function raises {error!r} at the load {load:g}"
            ) from error
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{self.label}: its cost function gives {value!r} at the load {load:g}")
        return float(value)


def queue_cost(capacity: float, epsilon: float, cost: float = 1.0) -> ArcCost:
    """The delay of an M/M/1 queue: cost · load / (capacity + epsilon − load)."""
    return ArcCost("mm1", capacity, cost, max(epsilon, _LEAST_RELATIVE_EPSILON * capacity))


def capacity_owner(arc: Record, fields: Record) -> Record:
    """The record to read an arc's ``capacity`` from: its own, or the problem's if only that has one."""
    return fields if "capacity" in fields.values and "capacity" not in arc.values else arc


def read_arc_cost(arc: Record, fields: Record) -> ArcCost:
    """An arc's own ``cost_function`` and ``capacity`` go before the problem's."""
    chooser = arc if "cost_function" in arc.values else fields
    capacity_from = capacity_owner(arc, fields)
    function = chooser.values.get("cost_function")
    kind = "python" if callable(function) else chooser.choice("cost_function", KINDS, KINDS[0])
    for name, owner in _OWN_FIELDS.items():
        if name in arc.values and kind != owner and arc.strict:
            raise arc.error(f"{name!r} belongs to the cost function {owner!r}, not {kind!r}", name)
    if kind == "python":
        label = f"{arc.label} from {arc.node('tail')} to {arc.node('head')}"
        return ArcCost(kind, capacity_from.number("capacity", math.inf), function=function, label=label)
    if kind == "piecewise-linear":
        points = _read_points(arc)
        if (capacity := capacity_from.number("capacity", points[-1][0])) > points[-1][0]:
            raise arc.error(f"'points' end at the load {points[-1][0]:g}, below the capacity", "points")
        return ArcCost(kind, capacity, points=points)
    default_cost = 1.0 if kind == "mm1" else 0.0
    cost = ArcCost(kind, capacity_from.number("capacity"), arc.number("cost", default_cost))
    if kind == "mm1":
        return queue_cost(cost.capacity, fields.number("epsilon", EPSILON, positive=True), cost.cost)
    if kind == "bpr":
        return replace(cost, alpha=arc.number("alpha", cost.alpha), power=arc.number("power", cost.power))
    return cost


def _read_points(arc: Record) -> tuple[tuple[float, float], ...]:
    given = arc.required("points")
    if isinstance(given, list | tuple):
        given = [tuple(each) if isinstance(each, list) else each for each in given]
    records = replace(arc, values={"points": given}).records("points", "point", ("load", "cost"))
    points = tuple((each.number("load"), each.number("cost", signed=True)) for each in records)
    loads = [load for load, _ in points]
    if len(loads) < 2 or loads[0] != 0 or any(one >= other for one, other in pairwise(loads)):
        raise arc.error("'points' must be two or more [load, cost], with loads that rise from 0", "points")
    return points
