"""Arc costs for compiled code: a closed form, or a table of points for one that is known by its values.

An arc is one record, so that inner loops pass a pointer rather than ten arrays. Its fields are:

- ``constant`` to ``scale``: the closed form, as in ``routing.curves.Curves``.
- ``limit``: the most that it may carry. ``loose_limit`` also allows for rounding, and decides what fits.
- ``max_slope``: no tangent cut is steeper.
- ``first`` and ``end``: its rows of the table. ``end`` is 0 for a closed form.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np

from formulations.routing.curves import Samples
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Floats, counted
from mipcallbacks.toolkit.graph import kernel

ROUNDING = 1e-10
"""The share of a capacity that sums of demands may lose or gain."""
TINY = 1e-300
"""Stands for 0 where a length or a divisor must be positive."""
_SAMPLE_SPACING = 1e-7
"""As a share of an arc's range of loads. Three samples this close pin down the cost and its slope."""
_CROWDED = 4
"""A sample is left out if another lies within the spacing divided by this: their chord would be noise."""
_STEPS_A_HULL = 100_000
"""The work of one arc's convex hull, for spacing checkpoints."""

_CURVE = ("constant", "slope", "weight", "power", "queue", "pole", "scale")
_ARC = np.dtype(
    [(name, "f8") for name in (*_CURVE, "limit", "loose_limit", "max_slope")]
    + [("first", "i8"), ("end", "i8")]
)
_LOAD, _COST, _SLOPE = range(3)
"""The table's columns. The slope is that onward to the next point."""
ArcRecord = Any


@kernel
def _segment(arc: ArcRecord, table: Floats, column: int, value: float) -> int:
    """The arc's last point whose entry in this column is below the value, or else its first."""
    low, high = arc.first, arc.end
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if table[middle, column] < value else (low, middle)
    return low


@kernel
def cost_at(arc: ArcRecord, table: Floats, load: float) -> float:
    """The arc's cost, with the load clipped to its range."""
    load = min(max(load, 0.0), arc.limit)
    if arc.end:
        point = _segment(arc, table, _LOAD, load)
        return table[point, _COST] + table[point, _SLOPE] * (load - table[point, _LOAD])
    if arc.queue:
        return arc.constant + arc.slope * load + arc.queue * load / (arc.pole - load)
    share = load / arc.scale
    raised = share * share if arc.power == 2 else share**arc.power
    return arc.constant + arc.slope * load + arc.weight * raised


@kernel
def slope_at(arc: ArcRecord, table: Floats, load: float) -> float:
    """A subgradient of the arc's cost, at a load within its range."""
    if arc.end:
        return table[_segment(arc, table, _LOAD, load), _SLOPE]
    if arc.queue:
        return arc.slope + arc.queue * arc.pole / (arc.pole - load) ** 2
    share = load / arc.scale
    raised = share if arc.power == 2 else share ** (arc.power - 1)
    return arc.slope + arc.weight * arc.power / arc.scale * raised


@kernel
def load_at(arc: ArcRecord, table: Floats, price: float) -> float:
    """The load that minimises cost − price · load."""
    if arc.end:
        point = _segment(arc, table, _SLOPE, price)
        if table[point, _SLOPE] < price:
            point = min(point + 1, arc.end - 1)
        load = table[point, _LOAD]
    elif price <= arc.slope:
        load = 0.0
    elif arc.queue:
        load = max(arc.pole - np.sqrt(arc.queue * arc.pole / (price - arc.slope)), 0.0)
    else:
        share = (price - arc.slope) * arc.scale / (arc.weight * arc.power)
        load = arc.scale * (share if arc.power == 2 else share ** (1 / (arc.power - 1)))
    return arc.loose_limit if load >= arc.limit else load


@kernel
def _costs_at(arcs: np.ndarray, table: Floats, load: Floats) -> Floats:
    costs = np.empty(len(arcs))
    for arc in range(len(arcs)):
        costs[arc] = cost_at(arcs[arc], table, load[arc])
    return costs


class CompiledCosts:
    """The records ``arcs`` and their ``table``: convex, rising, and nowhere above the true costs."""

    def __init__(self, traffic: Traffic, limit: Floats) -> None:
        self._sampled, count = traffic.sampled, len(traffic.graph.tail)
        self.arcs = np.zeros(count, _ARC)
        for name in _CURVE:
            self.arcs[name] = getattr(traffic.curves, name)[:count]
        self.arcs["limit"] = limit[:count]
        # A closed arc's cost, often a prohibitive one, is no concern.
        for name in ("slope", "weight", "queue"):
            self.arcs[name] *= limit[:count] > 0
        self.arcs["loose_limit"] = self.arcs["limit"] * (1 + ROUNDING)
        self.arcs["max_slope"] = np.inf
        for samples in self._sampled.values():
            for load in (samples.loads[0], samples.loads[-1]):
                _sample_around(samples, load)
        self._hulls = dict(self._hulls_of(list(self._sampled)))
        self._tabulate()

    def __call__(self, load: Floats) -> Floats:
        """Each arc's cost at its load."""
        return _costs_at(self.arcs, self.table, load)

    def refine(self, load: Floats) -> None:
        """Make the tables tight at these loads."""
        for arc, samples in self._sampled.items():
            _sample_around(samples, float(load[arc]))
        # Other tables share the samples, and may have added to them.
        changed = [arc for arc, samples in self._sampled.items() if len(samples.loads) > self._seen[arc]]
        if changed:
            self._hulls |= dict(self._hulls_of(changed))
            self._tabulate()

    def _hulls_of(self, arcs: list[int]) -> Iterator[tuple[int, Floats]]:
        for place in counted(len(arcs), _STEPS_A_HULL):
            yield arcs[place], _hull(self._sampled[arcs[place]])

    def _tabulate(self) -> None:
        self._seen = {arc: len(samples.loads) for arc, samples in self._sampled.items()}
        ends, arcs = np.cumsum([0, *map(len, self._hulls.values())]), list(self._hulls)
        self.arcs["first"][arcs], self.arcs["end"][arcs] = ends[:-1], ends[1:]
        self.table = np.vstack([np.zeros((0, 3)), *self._hulls.values()])


def _sample_around(samples: Samples, load: float) -> None:
    if samples.is_exact:
        return
    loads = samples.loads
    step = _SAMPLE_SPACING * loads[-1]
    for near in (load - step, load, load + step):
        place = bisect_left(loads, near)
        if 0 < place < len(loads) and min(loads[place] - near, near - loads[place - 1]) > step / _CROWDED:
            samples.costs.insert(place, samples.function(near))
            loads.insert(place, near)


def _hull(samples: Samples) -> Floats:
    """An arc's rows of the table: the lower convex hull of its samples, made to rise from load 0."""
    loads, costs = np.array(samples.loads), np.array(samples.costs)
    if not samples.is_exact:
        loads, costs = _with_chord_crossings(loads, costs)
    points = [(0.0, float(costs.min()))]
    for load, cost in sorted(zip(loads.tolist(), costs.tolist(), strict=True)):
        if load > points[-1][0]:
            while len(points) > 1 and _slope(*points[-2:]) >= _slope(points[-1], (load, cost)):
                points.pop()
            points.append((load, cost))
    slopes = list(map(_slope, points, points[1:]))
    slopes.append(slopes[-1] if slopes else 0.0)
    return np.c_[points, slopes]


def _with_chord_crossings(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Between two samples, a convex cost lies above the chords on either side. Add where those cross."""
    width, slope = np.diff(x), np.diff(y) / np.diff(x)
    before, after = (slope[1:-1] - slope[:-2]).clip(min=0), (slope[2:] - slope[1:-1]).clip(min=0)
    into = width[1:-1] * after / (before + after + TINY)
    return np.r_[x, x[1:-2] + into], np.r_[y, y[1:-2] + (slope[1:-1] - before) * into]


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
