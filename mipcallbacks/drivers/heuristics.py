"""Running primal heuristics, and checking what they propose."""

import numpy as np

from ..arrays import Floats
from ..plugins import Heuristic
from .bound_plugins import BoundPlugin
from .completion import Completion
from .control import Control
from .ledger import Ledger
from .master import Master
from .separation import Separation


class Heuristics:
    def __init__(
        self,
        plugins: list[BoundPlugin],
        master: Master,
        separation: Separation,
        control: Control,
        tolerance: float,
    ) -> None:
        self.plugins = [each for each in plugins if isinstance(each.plugin, Heuristic)]
        self._completions = dict[BoundPlugin, Completion]()
        self._separation, self._control, self._tolerance = separation, control, tolerance
        self._master, self._is_transparent = master, master.is_transparent
        self.unposted: Floats | None = None
        """The best proposal that the solver has not been given."""

    def start(self, ledger: Ledger) -> None:
        for each in self.plugins:
            if isinstance(each.plugin, Heuristic) and each.plugin.at_start:
                self.run(each, ledger.model.clip(np.zeros(ledger.model.width)), ledger)

    def repair(self, candidate: Floats, ledger: Ledger) -> None:
        for each in self.plugins:
            if isinstance(each.plugin, Heuristic) and each.plugin.repair:
                self.run(each, candidate, ledger)

    def run(self, plugin: BoundPlugin, point: Floats, ledger: Ledger) -> None:
        values = plugin.propose(point)
        if values is None:
            return
        model, merged = ledger.model, point.copy()
        merged[plugin.group.columns] = values
        proposal = self._completion(plugin)(model.snap(merged), self._control.seconds_left)
        if proposal is None:
            return
        objective = model.objective(proposal)
        if self._is_transparent and not ledger.would_improve(objective):
            return
        fits = self._master.conditioning.fits(proposal, self._tolerance)
        if not fits or len(self._separation.check(proposal)):
            return
        plugin.statistics.solutions += 1
        self.unposted = proposal
        if self._is_transparent:  # otherwise only the solver can tell whether it is feasible
            ledger.accept(proposal, objective)

    def _completion(self, plugin: BoundPlugin) -> Completion:
        master, known = self._master, self._completions.get(plugin)
        if known is None or not known.conditioning.is_like(master.conditioning):
            self._completions[plugin] = Completion(master.model, plugin.group.columns, master.conditioning)
        return self._completions[plugin]
