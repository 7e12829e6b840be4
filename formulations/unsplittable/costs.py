"""Arc costs for compiled code: a closed form, or a table of points for one that is known by its values.

An arc is one record, so that inner loops pass a pointer rather than ten arrays.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from formulations.routing.curves import Samples
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Floats, counted
from mipcallbacks.toolkit.graph import kernel

ROUNDING = 1e-10
"""The share of a capacity that sums of demands may lose or gain."""
_CURVE = ("constant", "slope", "weight", "power", "queue", "pole", "scale")
_ARC = np.dtype(
    [*((name, "f8") for name in (*_CURVE, "limit", "room", "steepest")), ("first", "i8"), ("end", "i8")]
)
_NEAR = 1e-7
_STEPS_A_HULL = 100_000
Arc = Any


@kernel
def _segment(arc: Arc, table: Floats, column: int, value: float) -> int:
    """The arc's last point whose load (column 0) or onward slope (2) is below the value, or its first."""
    low, high = arc.first, arc.end
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if table[middle, column] < value else (low, middle)
    return low


@kernel
def cost_at(arc: Arc, table: Floats, load: float) -> float:
    load = min(max(load, 0.0), arc.limit)
    if arc.end:
        point = _segment(arc, table, 0, load)
        return table[point, 1] + table[point, 2] * (load - table[point, 0])
    if arc.queue:
        return arc.constant + arc.slope * load + arc.queue * load / (arc.pole - load)
    share = load / arc.scale
    return (
        arc.constant + arc.slope * load + arc.weight * (share * share if arc.power == 2 else share**arc.power)
    )


@kernel
def slope_at(arc: Arc, table: Floats, load: float) -> float:
    if arc.end:
        return table[_segment(arc, table, 0, load), 2]
    if arc.queue:
        return arc.slope + arc.queue * arc.pole / (arc.pole - load) ** 2
    share = load / arc.scale
    return arc.slope + arc.weight * arc.power / arc.scale * (
        share if arc.power == 2 else share ** (arc.power - 1)
    )


@kernel
def load_at(arc: Arc, table: Floats, price: float) -> float:
    """The load that minimises cost − price · load."""
    if arc.end:
        point = _segment(arc, table, 2, price)
        load = table[min(point + (table[point, 2] < price), arc.end - 1), 0]
    elif price <= arc.slope:
        load = 0.0
    elif arc.queue:
        load = max(arc.pole - np.sqrt(arc.queue * arc.pole / (price - arc.slope)), 0.0)
    else:
        share = (price - arc.slope) * arc.scale / (arc.weight * arc.power)
        load = arc.scale * (share if arc.power == 2 else share ** (1 / (arc.power - 1)))
    return arc.room if load >= arc.limit else load


@kernel
def costs_at(arcs: np.ndarray, table: Floats, load: Floats) -> Floats:
    costs = np.empty(len(arcs))
    for arc in range(len(arcs)):
        costs[arc] = cost_at(arcs[arc], table, load[arc])
    return costs


class Costs:
    """Convex, rising, and nowhere above the true costs."""

    def __init__(self, traffic: Traffic, limit: Floats) -> None:
        self._sampled, count = traffic.sampled, len(traffic.graph.tail)
        self.arcs = np.zeros(count, _ARC)
        for name in _CURVE:
            self.arcs[name] = getattr(traffic.curves, name)[:count]
        self.arcs["limit"] = limit[:count]
        for name in (
            "slope",
            "weight",
            "queue",
        ):  # a closed arc's cost, often a prohibitive one, is no concern
            self.arcs[name] *= limit[:count] > 0
        self.arcs["room"] = self.arcs["limit"] * (1 + ROUNDING)
        self.arcs["steepest"] = np.inf
        for samples in self._sampled.values():
            for load in (samples.loads[0], samples.loads[-1]):
                _sample_around(samples, load)
        self._hulls = {arc: _hull(samples) for arc, samples in _paced(self._sampled)}
        self._tabulate()

    def __call__(self, load: Floats) -> Floats:
        return costs_at(self.arcs, self.table, load)

    def refine(self, load: Floats) -> bool:
        """Make the tables tight at these loads. Returns whether any has changed."""
        for arc, samples in self._sampled.items():
            _sample_around(samples, float(load[arc]))
        # Other tables share the samples, and may have added to them.
        changed = [arc for arc, samples in self._sampled.items() if len(samples.loads) > self._seen[arc]]
        if changed:
            self._hulls |= {
                arc: _hull(samples) for arc, samples in _paced({arc: self._sampled[arc] for arc in changed})
            }
            self._tabulate()
        return bool(changed)

    def _tabulate(self) -> None:
        self._seen = {arc: len(samples.loads) for arc, samples in self._sampled.items()}
        ends, arcs = np.cumsum([0, *map(len, self._hulls.values())]), list(self._hulls)
        self.arcs["first"][arcs], self.arcs["end"][arcs] = ends[:-1], ends[1:]
        self.table = np.vstack([np.zeros((0, 3)), *self._hulls.values()])


def _paced(sampled: Mapping[int, Samples]) -> Iterator[tuple[int, Samples]]:
    items = list(sampled.items())
    return (items[k] for k in counted(len(items), _STEPS_A_HULL))


def _sample_around(samples: Samples, load: float) -> None:
    loads = samples.loads
    step = _NEAR * loads[-1]
    for near in () if samples.is_exact else (load - step, load, load + step):
        place = bisect_left(loads, near)
        if 0 < place < len(loads) and min(loads[place] - near, near - loads[place - 1]) > step / 4:
            samples.costs.insert(place, samples.function(near))
            loads.insert(place, near)


def _hull(samples: Samples) -> Floats:
    """Rows of load, cost and onward slope. Between samples, a convex cost lies above the chords beside."""
    x, y = np.array(samples.loads), np.array(samples.costs)
    if not samples.is_exact:
        width, slope = np.diff(x), np.diff(y) / np.diff(x)
        before, after = (slope[1:-1] - slope[:-2]).clip(min=0), (slope[2:] - slope[1:-1]).clip(min=0)
        into = width[1:-1] * after / (before + after + 1e-300)
        x, y = np.r_[x, x[1:-2] + into], np.r_[y, y[1:-2] + (slope[1:-1] - before) * into]
    points = [(0.0, float(y.min()))]
    for load, cost in sorted(zip(x.tolist(), y.tolist(), strict=True)):
        if load > points[-1][0]:
            while len(points) > 1 and _rise(*points[-2:]) >= _rise(points[-1], (load, cost)):
                points.pop()
            points.append((load, cost))
    slopes = [*map(_rise, points, points[1:])] or [0.0]
    return np.c_[points, [*slopes, slopes[-1]][: len(points)]]


def _rise(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
