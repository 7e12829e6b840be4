"""The master inside a user's own model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import NO_LOADS, Embedding, Ties, nothing_is_feasible
from formulations.common.lookup import ByArc, Lookup
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import (
    BlockPresolve,
    Floats,
    InputError,
    Ints,
    Lazy,
    MatrixModel,
    Plugin,
    Result,
    Rows,
)

from ..answer.infeasibility import (
    why_cut_off_or_refuse,
    why_not_on_single_paths,
    why_overloaded,
    why_unreachable,
)
from ..answer.recovery import recover
from ..cuts.on_flows import SinglePathLoads, may_hide_overloads
from ..layout import OPENING, DesignLayout
from ..master.flows import FlowColumns
from ..master.tiers import CostTiers
from ..plugins import DesignWorkspace, flow_plugins
from ..solution import DesignSolution
from ..verify import verify
from .presolve import can_presolve, presolved
from .surcharges import block_plugins


class DesignBlock:
    """A network's design variables in your model, as ``NetworkDesign.add_to`` returns them.

    Variables and expressions are those of the model's own API, so they can go into your rows and objective.
    All that is listed by arc takes the arc's position, its ends or its id.

    Attributes:
        open: A binary variable for each arc.
        modules: For each arc, a variable for each of its module types. They are integer unless capacities
            are linear.
        plugins: Pass these to ``mc.solve``: the rows alone route nothing.
    """

    open: ByArc
    modules: ByArc
    plugins: list[Plugin | BlockPresolve]
    _load: ByArc | None = None

    def __init__(
        self,
        layout: DesignLayout,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
        has_max_modules: bool,
        amounts: Mapping[int, float],
    ) -> None:
        """``amounts`` are those that the user has given as numbers. The layout has them already."""
        self._provenance, self._amounts = provenance, amounts
        self._unreachable = why_cut_off_or_refuse(layout) or why_unreachable(layout)
        if self._unreachable:
            layout = replace(layout, shortest_routing_cost=0.0)  # in place of an infinite constant
        self._workspace = DesignWorkspace(layout)
        self._flows = FlowColumns(layout, per_demand=True) if layout.is_single_path else None
        master = CostTiers(layout).master(layout) if self._flows is None else self._flows.model()
        variables = self._embed(model, master, name, {}, objective=objective)
        plugins = self._plugins(variables[: master.width])
        self.plugins = [*plugins]
        if not self._unreachable and can_presolve(layout):
            self.plugins.append(
                BlockPresolve(
                    variables[: master.width], master, partial(presolved, layout, has_max_modules), plugins
                )
            )
        self._embedding.require(self.plugins)

    def _embed(
        self,
        model: Any,
        master: MatrixModel,
        prefix: str,
        words: Mapping[int, str],
        *,
        objective: bool,
        ties: Ties | None = None,
    ) -> list[Any]:
        """Add the master, and return its variables. ``words`` name some of its columns."""
        layout = self._workspace.layout
        self._master, self._count_column = _with_module_counts(master, layout)
        names = _column_names(layout, prefix, master.width)
        for column, word in words.items():
            names[column] = f"{prefix}_{word}"
        self._embedding = Embedding(model, self._master, names, objective=objective, ties=ties)
        variables, arcs = self._embedding.variables, layout.statement.arcs
        is_reversible = layout.statement.link_kind != "directed"
        self._arcs = Lookup("arc", ((a.tail, a.head) for a in arcs), (a.id for a in arcs), is_reversible)
        self.open, self.modules = ByArc([], self._arcs), ByArc(([] for _ in arcs), self._arcs)
        for link, kind, column in zip(
            layout.item_link.tolist(), layout.item_kind.tolist(), self._count_column.tolist(), strict=True
        ):
            if kind == OPENING:
                self.open.append(variables[column])
            else:
                self.modules[link].append(variables[column])
        return variables

    @cached_property
    def capacity(self) -> ByArc:
        """For each arc, a linear expression: the capacity that comes with opening, plus its modules'."""
        layout = self._workspace.layout
        arcs = layout.statement.arcs
        sizes = [size for arc in arcs for size in (arc.capacity, *(each.capacity for each in arc.modules))]
        rows = Rows.from_entries(layout.item_link, self._count_column, sizes, np.zeros(len(arcs)), np.inf)
        return ByArc(self._embedding.expressions(rows), self._arcs)

    @property
    def load(self) -> ByArc:
        """For each arc, a linear expression: the ``load`` that the solution will report.

        Raises:
            InputError: The block was added without ``loads=True``.
        """
        if self._load is None:
            raise InputError(NO_LOADS)
        return self._load

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the cheapest routing."""
        return self._embedding.expression(self._master.cost, self._master.offset)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: what opening, modules and pre-installed capacity cost."""
        layout = self._workspace.layout
        return self._embedding.expression(layout.item_cost * layout.cost_unit, layout.statement.constant_cost)

    def solution(self, result: Result) -> DesignSolution:
        """Read the design from a solve of the whole model, route the demands, and verify it.

        Args:
            result: From ``mc.solve`` with this block's ``plugins``.

        Returns:
            The design. Its ``objective`` and ``bound`` stay the whole model's, and ``cost`` is the network's.
            So does its status, unless the design fails its check: then it is ``stalled``.
        """
        statement = self._workspace.layout.statement
        return self._embedding.solution(
            result,
            partial(DesignSolution.from_result, problem=statement.problem, **self._provenance),
            self._recover,
            partial(verify, statement),
            self._why_infeasible,
        )

    def _plugins(self, variables: list[Any]) -> list[Plugin]:
        if self._unreachable:
            return nothing_is_feasible(variables)
        if self._flows is None:
            return block_plugins(self._workspace, variables)
        plugins = flow_plugins(self._workspace, self._flows, variables)
        # Where a solver's tolerances hide an overload, our own solve equips the link for its load, or tries
        # again with the tightest ones. A block can do neither, so it must reject such a point in the tree.
        if may_hide_overloads(self._workspace.layout):
            plugins.append(Lazy(variables, SinglePathLoads(self._flows), name="overloads"))
        return plugins

    def _recover(self, point: Floats) -> dict[str, Any]:
        workspace = self._workspace
        items = point[: len(workspace.layout.item_cost)]
        if self._flows is None:
            routing = workspace.routing(items, detour=point[len(items)])
        else:
            routing = self._flows.single_paths(point)
        return recover(workspace.layout, workspace.subproblems, items, routing, {}) | {
            "amounts": self._amounts
        }

    def _why_infeasible(self) -> str:
        layout = self._workspace.layout
        if cause := self._unreachable or why_overloaded(layout, self._workspace.subproblems):
            return cause
        if perhaps := why_not_on_single_paths(layout):
            return f"either the model's other rows allow no design, or {perhaps}"
        return "the network has designs, but the model's other rows allow none"


def _with_module_counts(master: MatrixModel, layout: DesignLayout) -> tuple[MatrixModel, Ints]:
    """Add a column in modules for each item that has another unit. Also returns the user's column by item."""
    scaled, count_column = (layout.item_unit != 1).nonzero()[0], np.arange(len(layout.item_unit))
    each, zeros, unit = np.arange(len(scaled)), np.zeros(len(scaled)), layout.item_unit[scaled]
    count_column[scaled] = master.width + each
    ties = Rows.from_terms(0.0, 0.0, len(each), (each, scaled, 1.0), (each, count_column[scaled], -1 / unit))
    counts = MatrixModel(zeros, layout.item_upper[scaled] * unit, np.zeros(len(scaled), bool), zeros)
    wider = master.beside(counts)
    return replace(wider, rows=Rows.stack([wider.rows, ties])), count_column


def _column_names(layout: DesignLayout, prefix: str, width: int) -> list[str]:
    """For a master of this width, and then for the columns of ``_with_module_counts``."""
    names = [
        f"{prefix}_open_{link}" if kind == OPENING else f"{prefix}_modules_{link}_{kind}"
        for link, kind in zip(layout.item_link.tolist(), layout.item_kind.tolist(), strict=True)
    ]
    names.append(f"{prefix}_detour")
    further = "way" if layout.is_single_path else "surcharge"
    names += [f"{prefix}_{further}_{column}" for column in range(width - len(names))]
    for item in (layout.item_unit != 1).nonzero()[0].tolist():
        names.append(names[item])
        names[item] += "_scaled"
    return names
