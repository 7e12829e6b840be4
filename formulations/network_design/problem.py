"""The problem as users meet it."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from formulations.common.problem import Problem
from mipcallbacks.toolkit import Context, InputError, Verification

from . import methods
from .block import DesignBlock
from .layout import lay_out
from .precompile import load_kernels, load_kernels_for
from .reading import state
from .sizes import require_small_tables
from .solution import DesignSolution
from .solve import solve
from .verify import verify


class NetworkDesign(Problem[DesignSolution]):
    """Open arcs and install modules, at least cost, so that all demands can be routed together.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``demands=[("a", "b", 3)]``.
    """

    methods = tuple(methods.METHODS)
    _load_kernels = staticmethod(load_kernels)

    def __init__(self, network: Any, /, **fields: Any) -> None:
        self._statement = state(self._take(network, fields))
        self._can_export = bool(self._statement.model)
        if self._reading is not None and "model" in self._reading.settings:
            # By its code, so that verify needs no model file.
            settings = {**self._reading.settings, "model": self._statement.model}
            self._reading = replace(self._reading, settings=settings)

    def describe(self) -> str:
        statement = self._statement
        arcs = "arcs" if statement.links == "directed" else f"{statement.links} links"
        sizes = {"nodes": statement.nodes, arcs: statement.arcs, "demands": statement.demands}
        counts = ", ".join(f"{len(things):,} {name}" for name, things in sizes.items())
        return f"{statement.problem}: {counts}" + f" ({statement.note})" * bool(statement.note)

    def add_to(
        self, model: Any, *, objective: bool = True, max_modules: int | None = None, name: str = "network"
    ) -> DesignBlock:
        """Add the design variables to a gurobipy, cplex, docplex or PySCIPOpt model.

        Args:
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            max_modules: The most modules of a type on an arc. By default, enough for all demands together.
            name: What the variables' names start with.
        """
        if max_modules is not None and (not isinstance(max_modules, Integral) or max_modules < 0):
            raise InputError(f"max_modules must be a whole number >= 0, not {max_modules!r}")
        require_small_tables(self._statement)
        load_kernels_for(self._statement, has_cuts=True)
        layout = lay_out(self._statement, reduce=False, max_modules=max_modules)
        return DesignBlock(layout, self._origin, model, name, objective=objective)

    def _load_kernels_for(self, method: str) -> None:
        load_kernels_for(self._statement, has_cuts=methods.METHODS[method].has_cuts)

    def _solve(self, method: str, context: Context) -> DesignSolution:
        return solve(self._statement, methods.METHODS[method], context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
