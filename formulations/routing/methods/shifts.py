"""Compiled sweeps that move each demand's flow from its dearer paths to its cheapest."""

from typing import Any

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, slices
from mipcallbacks.toolkit.graph import Paths, kernel

from ..curves import Curves

_OVERSHOOT = 1.5
"""Successive over-relaxation: where demands take each other's place on a full arc, it saves most sweeps."""
_STEPS_AN_ENTRY = 3

_TERMS = ("slope", "weight", "power", "queue", "pole", "scale")
_SMOOTHING = ("knee", "target", "multiplier", "stiffness")
_RECORD = np.dtype([(name, float) for name in _TERMS + _SMOOTHING])


def smoothed(curves: Curves, knee: Floats) -> np.ndarray:
    """One record for each arc, which compiled code reads much faster than ten arrays.

    Past its ``knee`` a cost goes on as its Taylor parabola, so that it is finite at any load. The price also
    rises by max(``multiplier`` + ``stiffness`` · (load − ``target``), 0), which turns a capacity into a cost.
    """
    records = np.zeros(len(knee), _RECORD)
    for name in _TERMS:
        records[name] = getattr(curves, name)
    records["knee"] = knee
    return records


@kernel
def price_of(arc: Any, load: float) -> tuple[float, float]:
    """The marginal cost and its derivative."""
    at, price, curvature = min(max(load, 0.0), arc.knee), arc.slope, 0.0
    if arc.queue > 0:
        inverse = 1 / (arc.pole - at)
        rise = arc.queue * arc.pole * inverse * inverse
        price, curvature = price + rise, 2 * rise * inverse
    elif arc.weight > 0:
        secant = arc.weight * arc.power / (arc.scale * arc.scale)
        if arc.power != 2:
            secant *= max(at / arc.scale, 1e-12) ** (arc.power - 2)
        price, curvature = price + secant * at, secant * (arc.power - 1)
    price += curvature * max(load - at, 0.0)
    penalty = arc.multiplier + arc.stiffness * (load - arc.target)
    if penalty > 0:
        return price + penalty, curvature + arc.stiffness
    return price, curvature


def equilibrate(
    records: np.ndarray, paths: Paths, amount: Floats, load: Floats, split: Ints, sweeps: int
) -> Floats:
    """Change ``amount`` and ``load``, and return the prices, averaged over the later sweeps.

    ``split`` has the first and the end path of each demand that has several.
    """
    summed = np.zeros(len(load))
    for turns in slices(sweeps * len(split), _STEPS_AN_ENTRY * len(paths.arcs) / max(len(split), 1)):
        price = _shift(records, paths, amount, load, split, sweeps, turns.start, turns.stop, summed)
    return (summed + price) / (sweeps // 2 * (len(split) > 0) + 1)


@kernel
def _shift(
    records: np.ndarray, paths: Paths, amount: Floats, load: Floats, split: Ints, sweeps: int,
    first_turn: int, end_turn: int, summed: Floats,
) -> Floats:  # fmt: skip
    """A turn is one demand in one sweep. Returns the last prices."""
    count, start = len(load), paths.start
    price, curvature, sign = np.empty(count), np.empty(count), np.zeros(count)
    changed, direction = np.empty(count, np.int64), np.empty(count)
    for arc in range(count):
        price[arc], curvature[arc] = price_of(records[arc], load[arc])
    for turn in range(first_turn, end_turn):
        if turn % len(split) == 0 and 2 * turn >= sweeps * len(split):
            for arc in range(count):
                summed[arc] += price[arc]
        first, end = split[turn % len(split), 0], split[turn % len(split), 1]
        best, least = first, np.inf
        for path in range(first, end):
            length = 0.0
            for k in range(start[path], start[path + 1]):
                length += price[paths.arcs[k]]
            if length < least:
                best, least = path, length
        for path in range(first, end):
            if path == best or amount[path] <= 0:
                continue
            for k in range(start[best], start[best + 1]):
                sign[paths.arcs[k]] += 1
            for k in range(start[path], start[path + 1]):
                sign[paths.arcs[k]] -= 1
            size, gain, bend = 0, 0.0, 0.0
            for each in (best, path):
                for k in range(start[each], start[each + 1]):
                    arc = paths.arcs[k]
                    if sign[arc]:
                        changed[size], direction[size], size = arc, sign[arc], size + 1
                        gain, bend, sign[arc] = gain - sign[arc] * price[arc], bend + curvature[arc], 0.0
            if gain <= 1e-14 * least:
                continue
            # Newton's step, drawn back by false position while it overshoots by too much.
            moved, step = 0.0, min(_OVERSHOOT * gain / bend, amount[path])
            for _ in range(60):
                left = 0.0
                for k in range(size):
                    arc = changed[k]
                    load[arc] += direction[k] * (step - moved)
                    price[arc], curvature[arc] = price_of(records[arc], load[arc])
                    left -= direction[k] * price[arc]
                moved = step
                if left >= -0.95 * gain:
                    break
                step *= max(gain / (gain - left), 0.3)
            amount[path] -= moved
            amount[best] += moved
    return price
