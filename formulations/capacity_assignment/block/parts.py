"""The two forms that a block takes in the user's model: the master of ``solve``, or the one with flows."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.common.amounts import Amounts
from formulations.common.embedding import Ties
from formulations.routing.layout import why_unserved
from formulations.routing.state import LpFailure
from mipcallbacks.toolkit import Context, Floats, Locks, MatrixModel, Plugin, Presolved

from ..master import AssignmentMaster
from ..plugins import plugins
from ..solve import SolutionFields, check_largest_design, recover, solution_fields
from ..statement import AssignmentStatement
from ..subproblem import SLACK, AssignmentSubproblem
from .flow_master import FlowMaster
from .flow_plugins import flow_plugins
from .presolve import with_flows_kept, without_flows

_GAP = 1e-5
"""Of the routing cost; the model's own gap is not known yet."""
_SLACKS = 2
"""So many times the slack of the cuts is still well within what ``verify`` allows."""


class ProjectedPart:
    """For amounts that are numbers, and no loads. Both parts start with the options."""

    def __init__(self, statement: AssignmentStatement, amounts: Amounts) -> None:
        self.options = master = AssignmentMaster(statement.with_amounts(amounts.positions, amounts.lower))
        self._subproblem, self._amounts = AssignmentSubproblem(master, _GAP), amounts
        found = check_largest_design(master, self._subproblem)
        self.why_infeasible = None if found is None else found.cause
        # A variable that is fixed by its bounds is tied all the same, so that a solve notices wider bounds.
        count = len(amounts) if amounts.variables else 0
        fixed = MatrixModel(
            amounts.lower[:count], amounts.upper[:count], np.zeros(count, bool), np.zeros(count)
        )
        self.model, self._width = master.model.beside(fixed), master.model.width
        self.ties = Ties(amounts, self._width + np.arange(count), np.ones(count)) if count else None
        self.names = ["routing", *(f"amount_{k}" for k in amounts.positions[:count].tolist())]
        """Of the columns after the options."""
        self.core = master.model
        """The first columns, with all that the step before the tree looks at."""

    def plugins(self, variables: Any) -> list[Plugin]:
        """For a solve without the step."""
        return plugins(self.options, self._subproblem, variables)

    def presolved(self, locks: Locks, context: Context) -> Presolved:
        """With a subproblem of its own, since what an earlier solve has left would change the search."""
        self._subproblem = AssignmentSubproblem(self.options, min(context.settings().gap, _GAP))
        return without_flows(self.options, self._subproblem, locks, context)

    def recover(self, point: Floats) -> SolutionFields | None:
        """The design with its cheapest routing."""
        master, count = self.options, len(self.options.arc)
        design, counted = point[:count], master.model.objective(point[: count + 1])
        fields = recover(master, self._subproblem, design)
        if fields is not None and fields["investment"] + fields["routing_cost"] > counted * (1 + _GAP):
            # The cuts allow the delay some slack, which is worth much where the limit leaves one routing.
            max_delay = master.statement.max_delay * (1 + _SLACKS * SLACK)
            looser = AssignmentMaster(replace(master.statement, max_delay=max_delay))
            fields = recover(looser, AssignmentSubproblem(looser, _GAP), design) or fields
        return None if fields is None else fields | _amounts_of(master, self._amounts)


class FlowPart:
    """For amounts that vary, or loads."""

    def __init__(self, statement: AssignmentStatement, amounts: Amounts, *, shows_loads: bool) -> None:
        self.master = master = FlowMaster(statement, amounts)
        self.options, self._shows_loads = master.most, shows_loads
        self.why_infeasible = why_unserved(master.least.layout)
        # Where amounts vary, the least may be too slow and greater ones not: they bring a larger budget.
        if self.why_infeasible is None and (amounts.lower == amounts.upper).all():
            found = check_largest_design(master.least, AssignmentSubproblem(master.least, _GAP))
            self.why_infeasible = None if found is None else found.cause
        self.model = self.core = master.model
        self.ties = Ties(amounts, master.amount, np.full(len(amounts), master.unit))
        self.names = [f"amount_{k}" for k in amounts.positions.tolist()]
        for kind, columns in ("load", master.load), ("delay", master.delay), ("flow", master.flow):
            self.names += [f"{kind}_{k}" for k in range(len(columns))]

    def plugins(self, variables: Any) -> list[Plugin]:
        """For a solve without the step, where the solver's own heuristics run."""
        return flow_plugins(self.master, variables)

    def presolved(self, locks: Locks, context: Context) -> Presolved:
        """The step before the tree."""
        return with_flows_kept(self.master, locks, context)

    def recover(self, point: Floats) -> SolutionFields | None:
        """With the solver's own routing if the user can see its loads, and otherwise with the cheapest."""
        if (chosen := self.master.chosen(point)) is None:
            return None
        master, design = chosen.master, point[self.master.option]
        circulation = chosen.circulation * self._shows_loads
        load, capacity = (
            master.traffic.loads(chosen.flow) + circulation,
            master.by_arc(design * master.capacity),
        )
        delay = np.divide(load, capacity - load, out=np.zeros(len(load)), where=load < capacity).sum()
        fields = solution_fields(master, design, chosen.flow, float(delay), circulation)
        cycles = {arc: float(circulation[arc]) for arc in circulation.nonzero()[0].tolist()}
        fields |= {"circulation": cycles, "_is_routed_by_solver": True}
        if not self._shows_loads:
            with suppress(LpFailure):  # the amounts may leave room for just one routing
                cheapest = recover(master, AssignmentSubproblem(master, _GAP), design)
                if cheapest is not None and cheapest["routing_cost"] <= fields["routing_cost"]:
                    fields = cheapest
        return fields | _amounts_of(master, self.master.amounts)


def _amounts_of(master: AssignmentMaster, amounts: Amounts) -> SolutionFields:
    amount = master.statement.network.amount
    return {"amounts": {k: float(amount[k]) for k in amounts.positions.tolist()}}
