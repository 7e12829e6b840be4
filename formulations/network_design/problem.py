"""The problem as users meet it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from mipcallbacks.errors import InputError
from mipcallbacks.result import Progress
from mipcallbacks.solution import Solution, Verification, as_saved

from ..solving import chosen_method, network_from, start_clock, stop_clock
from . import methods
from .block import DesignBlock
from .layout import lay_out
from .loading import load_kernels
from .solution import DesignSolution
from .statement import state
from .verify import verify


class NetworkDesign:
    """Open arcs and install modules, at least cost, so that all demands can be routed together.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``demands=[("a", "b", 3)]``.
    """

    methods = tuple(methods.METHODS)
    """The first is the default."""

    def __init__(self, network: Any, /, **fields: Any) -> None:
        network = network_from(network, fields)
        self._statement, self._reading = state(network), network.reading

    def describe(self) -> str:
        statement = self._statement
        arcs = "arcs" if statement.links == "directed" else f"{statement.links} links"
        sizes = {"nodes": statement.nodes, arcs: statement.arcs, "demands": statement.demands}
        counts = ", ".join(f"{len(things):,} {name}" for name, things in sizes.items())
        return f"{statement.problem}: {counts}" + f" ({statement.note})" * bool(statement.note)

    def solve(
        self,
        *,
        solver: str = "auto",
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> DesignSolution:
        """Find a design and verify it. ``method`` is one of ``methods``; ``gap`` defaults to 1e-4."""
        method = chosen_method(method, self.methods)
        options = start_clock(
            load_kernels, solver=solver, time_limit=time_limit, gap=gap, threads=threads, progress=progress
        )
        solution = methods.solve(self._statement, methods.METHODS[method], options)
        return stop_clock(replace(solution, reading=self._reading), options, method)

    def verify(self, solution: Solution | Mapping[str, Any]) -> Verification:
        """Check a solution, or the content of a saved one, and recompute its cost from the input."""
        return verify(self._statement, as_saved(solution))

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
        load_kernels()
        layout = lay_out(self._statement, reduce=False, max_modules=max_modules)
        return DesignBlock(layout, self._reading, model, name, objective=objective)
