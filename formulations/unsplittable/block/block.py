"""The master inside a user's own model."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.amounts import read_amounts
from formulations.common.chosen_amounts import amount_ranges
from formulations.common.embedding import CONSTANTS, Embedding, Ties, nothing_is_feasible
from formulations.common.lookup import ByArc, Lookup
from formulations.common.problem import Provenance
from formulations.routing.layout import lay_out
from formulations.routing.solution import StatedRouting
from formulations.routing.statement import RoutingStatement
from mipcallbacks.toolkit import BlockPresolve, Floats, MatrixModel, Plugin, Result, Rows, power_of_two
from mipcallbacks.toolkit.graph import PathFlow

from ..master.varying import VaryingMaster
from ..solution import ChosenFlowSolution, verify_unsplittable
from ..solve import why_no_path
from ..statement import PROBLEM
from .embedded import block_master
from .presolve import block_plugins, prepare
from .rounding import BlockRounding

_OVERLOAD = 1e-4
"""A solver's tolerances explain a load this share above its capacity. A solution shows amounts that fit."""
_EASINGS = (0.0, 1e-8, 1e-7, 1e-6, 1e-5)
"""Shares of each load that the continuous amounts give up, until the model has counted all their cost."""
_COVERED = 2e-6
"""The share of that cost that may go uncounted."""


class _Loads(ByArc):
    """A call gives a new expression, which the caller may add to in place."""

    def __init__(self, load: Callable[[int], Any], arcs: Lookup) -> None:
        super().__init__(map(load, range(len(arcs))), arcs)
        self._load = load

    def __call__(self, arc: Any) -> Any:
        return self._load(self._arcs(arc))


class UnsplittableBlock:
    """An unsplittable routing inside your model, from ``UnsplittableFlow.add_to``.

    Its expressions are linear, and in the terms of the model's own API. A demand or an arc is given by its
    position in the problem, from 0, its pair of ends or its id.

    Attributes:
        plugins: Pass them to ``mc.solve``, or the costs are too low.
    """

    plugins: list[Plugin | BlockPresolve]

    def __init__(
        self,
        statement: RoutingStatement,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
        amounts: Any,
    ) -> None:
        self._statement, self._provenance = statement, provenance
        self._arcs, self._demands = statement.arc_lookup(), statement.demand_lookup()
        given = read_amounts(model, amounts, self._demands)
        self._ranges = ranges = amount_ranges(given)
        self._layout = layout = lay_out(statement.with_amounts({k: own.upper for k, own in ranges.items()}))
        self._varying = {
            k: place
            for place, k in enumerate(layout.demand.tolist())
            if k in ranges and ranges[k].lower < ranges[k].upper
        }
        """By the problem's position, the layout's."""
        self._master, domain = block_master(layout, {place: ranges[k] for k, place in self._varying.items()})
        self._why_infeasible = why_no_path(layout, domain)
        part, self._units = self._part()
        self._ties = Ties(given, part.width - len(ranges) + np.arange(len(ranges)), self._units)
        self._embedding = Embedding(
            model, part, self._variable_names(name), objective=objective, ties=self._ties
        )
        self.plugins = self._plugins(part, self._embedding.variables)
        self._embedding.require(self.plugins)

    def _part(self) -> tuple[MatrixModel, Floats]:
        """The master, the constants 0 and 1, and a column for each of the user's amounts, with its unit."""
        master, part = self._master, self._master.model.beside(CONSTANTS)
        lower, upper, _ = np.array(list(self._ranges.values())).reshape(-1, 3).T
        units, rows = np.array([power_of_two(each) for each in upper]), []
        if isinstance(master, VaryingMaster):
            places = np.searchsorted(list(self._ranges), list(self._varying))
            sums, each = (
                master.amount_rows.take(np.array(list(self._varying.values()))),
                np.arange(len(places)),
            )
            units[places] = [power_of_two(each) for each in sums.largest(sums.value)]
            terms = (
                (sums.row, sums.index, sums.value / units[places][sums.row]),
                (each, part.width + places, -1.0),
            )
            rows.append(Rows.from_terms(0.0, 0.0, len(each), *terms))
        columns = MatrixModel(lower / units, upper / units, np.zeros(len(units), bool), np.zeros(len(units)))
        return part.beside(columns).with_rows(Rows.stack(rows)), units

    def _plugins(self, part: MatrixModel, variables: list[Any]) -> list[Plugin | BlockPresolve]:
        master = self._master
        if self._why_infeasible or master.domain.is_empty:
            return [*nothing_is_feasible(variables)]
        if not len(self._layout.demand):
            return []
        plain = block_plugins(master, BlockRounding(master, seed=0), variables)
        return [*plain, BlockPresolve(variables, part, partial(prepare, master, part), plain)]

    def _variable_names(self, name: str) -> list[str]:
        master = self._master
        names = [f"{name}_{kind}_{arc}" for kind in ("cost", "load") for arc in range(master.data.arcs)]
        names += [f"{name}_tier_{k}" for k in range(master.columns.first_choice - len(names))]
        demands = self._layout.demand
        if isinstance(master, VaryingMaster):
            demands = np.r_[demands, demands[master.varying.owner]]
        kinds = np.where(master.is_binary, "way", "share").tolist()
        choices = enumerate(zip(kinds, demands[master.choices.demand].tolist(), strict=True))
        names += [f"{name}_{kind}_{demand}_{choice}" for choice, (kind, demand) in choices]
        return [*names, f"{name}_zero", f"{name}_one", *(f"{name}_amount_{k}" for k in self._ranges)]

    @cached_property
    def cost(self) -> Any:
        """An expression for the penalty plus at least the routing cost, exact where it is minimised."""
        return self._embedding.expression(self._master.model.cost, self._master.model.offset)

    @cached_property
    def load(self) -> ByArc:
        """What each arc carries, in the units of the demands: ``load[arc]`` or ``load(arc)``."""
        return _Loads(self._load, self._arcs)

    def _load(self, arc: int) -> Any:
        master, coefficients = self._master, np.zeros(2 * self._master.data.arcs)
        coefficients[master.data.arcs + arc] = master.columns.load_units[arc]
        return self._embedding.expression(coefficients)

    def uses(self, demand: Any, arc: Any) -> Any:
        """Whether a demand takes an arc.

        Args:
            demand: Its position, ends or id.
            arc: Its position, ends or id.

        Returns:
            An expression that is 1 if so, and otherwise 0.

        Raises:
            InputError: There is no such demand or arc, or there are several.
        """
        return self._takes(demand, self._arcs(arc))

    def rejected(self, demand: Any) -> Any:
        """Whether a demand is rejected.

        Args:
            demand: Its position, ends or id.

        Returns:
            An expression that is 1 if so, and otherwise 0.

        Raises:
            InputError: There is no such demand, or there are several.
        """
        return self._takes(demand, self._master.data.arcs)

    def _takes(self, demand: Any, arc: int) -> Any:
        master, choices = self._master, self._master.choices
        # The last two are for the constants 0 and 1. The first keeps the expression from being empty.
        coefficients = np.r_[np.zeros(master.model.width), 1.0, 0.0]
        for own in (self._layout.demand == self._demands(demand)).nonzero()[0]:
            passing = master.owner[choices.arcs == arc]
            is_own = (choices.demand[passing] == own) & ~master.is_absence[passing]
            coefficients[master.columns.first_choice + passing] = is_own
            coefficients[-1] = master.fixed_uses[own, arc]
        return self._embedding.expression(coefficients)

    def solution(self, result: Result) -> ChosenFlowSolution:
        """Read the routing from a solve of your model, and verify it.

        Args:
            result: From ``mc.solve``.

        Returns:
            The paths, loads and costs, at the ``amounts`` that the solve chose. Status, objective and bound
            stay those of the whole model.
        """
        return self._embedding.solution(
            result,
            partial(ChosenFlowSolution.from_result, problem=PROBLEM, **self._provenance),
            self._recover,
            partial(verify_unsplittable, self._statement),
            lambda: self._why_infeasible or "no routing keeps the capacities and the other rows",
        )

    def _recover(self, point: Floats) -> dict[str, Any]:
        master, layout, own = self._master, self._layout, point[: self._master.model.width]
        routing, fields = master.routing(own), dict[str, Any]()
        if self._ranges:
            chosen = (point[self._ties.columns] * self._units).tolist()
            amounts = {k: each.nearest(x) for (k, each), x in zip(self._ranges.items(), chosen, strict=True)}
            if isinstance(master, VaryingMaster):
                amount = self._routed_amounts(master, own)
                amounts |= {k: float(amount[place]) for k, place in self._varying.items()}
            fields["amounts"], layout = amounts, lay_out(self._statement.with_amounts(amounts))
            routing = routing.take(self._layout.demand.searchsorted(layout.demand))
            routing = routing._replace(demand=np.arange(len(layout.demand)))
        return fields | {"_routing": StatedRouting.of(layout, PathFlow(routing, layout.traffic.amount))}

    def _routed_amounts(self, master: VaryingMaster, point: Floats) -> Floats:
        """Without the solver's noise, which may be an amount that has no path or does not quite fit."""
        amount, is_absent = (
            master.amounts(point),
            master.is_absence & (point[master.columns.first_choice :] > 0.5),
        )
        amount[master.choices.demand[is_absent & master.is_binary]] = 0.0
        data, uses, count = master.data, master.uses(point).round(), master.varying.count
        load, counted = (
            amount @ uses[:count, :-1],
            master.columns.unit * master.columns.cost @ point[: len(master.columns.cost)],
        )
        # On a steep cost, a cut that holds within a solver's tolerance still misses by more than that.
        for easing in _EASINGS:
            eased = master.varying.fitted(
                uses, amount, np.minimum(data.costs.arcs["limit"], (1 - easing) * load)
            )
            if data.true_rises(eased @ uses[:count, :-1]).sum() <= counted * (1 + _COVERED):
                break
        else:
            eased = master.varying.fitted(uses, amount, data.costs.arcs["limit"])
        return eased if (amount - eased).max() <= _OVERLOAD * load.max(initial=0) else amount
