"""The best design with a routing that a solve has met, so that one which stops early has an answer."""

import numpy as np

from mipcallbacks.toolkit import Floats, SolveState
from mipcallbacks.toolkit.graph import PathFlow

from .master import Master
from .sizing import delays, sized_by_price


class Incumbent:
    def __init__(self, master: Master, state: SolveState) -> None:
        self._master, self._state = master, state
        self.found: tuple[Floats, PathFlow, float] | None = None
        """The design, its routing and that routing's delay."""

    @property
    def cost(self) -> float:
        return self._state.objective

    def offer_routing(self, flow: PathFlow) -> None:
        """With a design that is sized for it, if there is any."""
        load = self._master.traffic.loads(flow)
        if (design := sized_by_price(self._master, load)) is not None:
            self.offer(design, flow, load, float(delays(self._master, load)[design > 0].sum()))

    def offer(self, design: Floats, flow: PathFlow, load: Floats, delay: float) -> None:
        """The routing keeps the delay limit on this design, which may be a mixture of options."""
        master = self._master
        cost = float(master.cost @ design + master.unit_cost @ load)
        if cost >= self._state.objective or not np.isin(design, (0, 1)).all():
            return
        if master.by_arc(design).max(initial=0) <= 1 and self._state.update_incumbent(cost):
            self.found = design.copy(), flow, delay
