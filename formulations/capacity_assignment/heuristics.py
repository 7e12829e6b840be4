"""Designs for given loads, in turns with loads for given designs, after Gerla and Kleinrock."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, Rows, time_left

from .master import Master
from .sizing import design_for
from .subproblem import Priced, Subproblem


class _Routed(NamedTuple):
    design: Floats
    routing: Priced
    cost: float


class DesignSearch:
    def __init__(self, master: Master, subproblem: Subproblem, cutsets: Callable[[Floats], Rows]) -> None:
        self._master, self._subproblem, self._cutsets = master, subproblem, cutsets
        self._tried: set[bytes] = set()

    def __call__(self, point: Floats) -> Floats | None:
        """Start from the point with every arc rounded up, or failing that from more."""
        master = self._master
        widened = master.largest * (master.by_arc(point[:-1]) > 1e-6)[master.arc]
        self._tried.clear()
        for design in (
            _rounded_up(master, master.by_arc(point[:-1] * master.capacity)),
            widened,
            master.largest,
        ):
            if (best := self._routed(design, np.inf)) is not None:
                break
        else:
            return None
        while time_left() > 0:
            trials = (self._routed(design, best.cost) for design in self._neighbours(best))
            if (better := next(filter(None, trials), None)) is None:
                break
            best = better
        return np.r_[best.design, best.routing.cost / master.cost_unit]

    def _routed(self, design: Floats | None, cutoff: float) -> _Routed | None:
        """If it is feasible and costs less than the cutoff."""
        master = self._master
        if design is None or (key := np.packbits(design > 0).tobytes()) in self._tried:
            return None
        self._tried.add(key)
        investment = float(master.cost @ design)
        if investment + master.least_routing_cost >= cutoff or len(self._cutsets(np.r_[design, 0.0])):
            return None
        finding = self._subproblem(design, rough=True)
        if finding is None or finding.routing is None or investment + finding.routing.cost >= cutoff:
            return None
        return _Routed(design, finding.routing, investment + finding.routing.cost)

    def _neighbours(self, now: _Routed) -> Iterator[Floats | None]:
        """The best design for its loads; then one arc smaller or gone, the most wasteful first."""
        master, load = self._master, now.routing.load
        yield design_for(master, load)
        built = now.design.nonzero()[0]
        with np.errstate(over="ignore"):  # a free option comes last
            use = load[master.arc[built]] / master.cost[built].clip(min=1e-300)
        for option in built[np.argsort(use)].tolist():
            if not time_left():
                return
            own = np.arange(*master.first[master.arc[option] :][:2])
            cheaper = own[master.cost[own] < master.cost[option]]
            for other in [None, *cheaper[np.argsort(master.cost[cheaper])[-2:]]]:
                design = now.design.copy()
                design[own] = own == other
                yield design


def _rounded_up(master: Master, wanted: Floats) -> Floats:
    """The cheapest option that has at least the wanted capacity, where any is wanted."""
    own = wanted[master.arc]
    fits = (master.capacity >= own * (1 - 1e-6)) & (own > 1e-6 * master.capacity)
    order = np.lexsort((master.cost, ~fits, master.arc))
    design = np.zeros(len(own))
    design[order[master.first[:-1][np.diff(master.first) > 0]]] = 1.0
    return design * fits
