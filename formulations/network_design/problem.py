"""The problem as users meet it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from formulations.common.amounts import read_amounts
from formulations.common.lookup import Lookup
from formulations.common.problem import UNSET, Problem, given
from mipcallbacks.toolkit import Context, InputError, PathLike, Verification, require_flag

from .block import DesignBlock
from .coupled.block import CoupledBlock
from .coupled.levels import varying_layout
from .layout import lay_out
from .limits import require_small_tables
from .methods import METHODS
from .precompile import load_coupled_kernels, load_kernels, load_kernels_for
from .read import read_statement
from .solution import DesignSolution
from .solve import solve
from .verify import verify


class NetworkDesign(Problem[DesignSolution]):
    """Open arcs and install modules, at least cost, so that all demands can be routed together.

    An arc may have a ``fixed_cost`` for opening, a ``capacity`` that comes with opening, ``modules`` that
    each have a ``capacity`` and a ``cost``, and a ``unit_cost`` of flow. Each keyword sets the network's
    field of that name, and one that is left out keeps the network's own value.

    Args:
        network: From ``instances.read``, or a networkx graph, or a mapping with the fields of a problem file.
        demands: Triples such as ``[("a", "b", 3)]``, a mapping from pairs of nodes to amounts, or records
            with ``source``, ``target`` and ``amount``, and perhaps ``max_hops``, ``paths`` and
            ``unit_costs``.
        nodes: Records with an ``id``, and perhaps ``x`` and ``y`` for pictures.
        links: ``"directed"`` (the default), ``"bidirected"`` (the capacity is there each way) or
            ``"undirected"`` (both ways share it).
        capacities: ``"modular"`` (the default: any whole number of each module), ``"explicit"`` (at most one
            module an arc), ``"linear"`` (any amount) or ``"single-module"`` (any number of the first).
        routing: ``"split"`` (the default) or ``"single-path"``.
        survivability: ``"none"`` (the default), or ``"link-failure"``: the demands must still fit, freely
            rerouted, when any one arc fails.
        model: For an SNDlib network, which takes it in place of the four above: a code such as
            ``"D-B-M-N-C-A-N-N"``, or the name of a model file.
        problem: ``"network-design"`` (the default), or ``"smnd"`` for one module type an arc.
        demand_scale: A factor on all amounts.
        name: Free text.
        description: Free text.
        **other: Any other field is refused, with a hint if it looks misspelt.

    Raises:
        InputError: A field is unknown or has an unusable value, or the variant is not supported.
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_kernels)

    def __init__(
        self,
        network: Any,
        /,
        *,
        demands: Iterable[Any] | None = UNSET,
        nodes: Iterable[Any] | None = UNSET,
        links: str | None = UNSET,
        capacities: str | None = UNSET,
        routing: str | None = UNSET,
        survivability: str | None = UNSET,
        model: PathLike = UNSET,
        problem: str | None = UNSET,
        demand_scale: float | None = UNSET,
        name: str | None = UNSET,
        description: str | None = UNSET,
        **other: Any,
    ) -> None:
        fields = given(
            demands=demands,
            nodes=nodes,
            links=links,
            capacities=capacities,
            routing=routing,
            survivability=survivability,
            model=model,
            problem=problem,
            demand_scale=demand_scale,
            name=name,
            description=description,
        )
        self._statement = read_statement(self._take(network, fields | other))
        self._can_export = bool(self._statement.model)
        if self._reading is not None and "model" in self._reading.settings:
            # Save the model by its code, so that verify needs no model file.
            settings = {**self._reading.settings, "model": self._statement.model}
            self._reading = replace(self._reading, settings=settings)

    def describe(self) -> str:
        """One line with the problem's name and size, and how a foreign file was interpreted."""
        statement = self._statement
        arcs = "arcs" if statement.link_kind == "directed" else f"{statement.link_kind} links"
        sizes = {"nodes": statement.nodes, arcs: statement.arcs, "demands": statement.demands}
        counts = ", ".join(f"{len(things):,} {name}" for name, things in sizes.items())
        line = f"{statement.problem}: {counts}"
        return f"{line} ({statement.note})" if statement.note else line

    def add_to(
        self,
        model: Any,
        *,
        objective: bool = True,
        max_modules: int | None = None,
        name: str = "network",
        amounts: Any = None,
        loads: bool = False,
    ) -> DesignBlock:
        """Add the design variables to a gurobipy, cplex, docplex or PySCIPOpt model.

        Flow variables are added only for loads, for single paths, and for varying amounts at prohibitive
        routing costs. Otherwise the block's plugins stand for them.

        Args:
            model: The model to extend.
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            max_modules: The most modules of a type on an arc. By default, enough for all demands together.
            name: What the variables' names start with.
            amounts: Maps a demand, by its position, ends or id, to a number, a bounded variable or a linear
                expression of the model. That takes the place of its stated amount.
            loads: Give each arc's load as a linear expression, in ``block.load``.

        Returns:
            The new variables, their cost, and the plugins to pass to ``mc.solve``.

        Raises:
            InputError: An argument is not usable, or the problem is too large.
        """
        if max_modules is not None and (not isinstance(max_modules, Integral) or max_modules < 0):
            raise InputError(f"max_modules must be a whole number >= 0, not {max_modules!r}")
        require_flag(loads, "loads")
        demands = self._statement.demands
        lookup = Lookup("demand", ((d.source, d.target) for d in demands), (d.id for d in demands))
        given = read_amounts(model, amounts, lookup)
        largest = dict(zip(given.positions.tolist(), given.upper.tolist(), strict=True))
        statement = self._statement.with_amounts(largest)
        require_small_tables(statement)
        load_kernels_for(statement, has_cuts=True)
        if given.variables or loads:
            load_coupled_kernels()
            varying = varying_layout(statement, given, max_modules)
            return CoupledBlock(
                varying,
                self._provenance,
                model,
                name,
                objective=objective,
                has_max_modules=max_modules is not None,
                loads=loads,
            )
        return DesignBlock(
            lay_out(statement, reduce=False, max_modules=max_modules),
            self._provenance,
            model,
            name,
            objective=objective,
            has_max_modules=max_modules is not None,
            amounts=largest,
        )

    def _load_kernels_for(self, method: str) -> None:
        load_kernels_for(self._statement, has_cuts=METHODS[method].has_cuts)

    def _solve(self, method: str, context: Context) -> DesignSolution:
        return solve(self._statement, METHODS[method], context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
