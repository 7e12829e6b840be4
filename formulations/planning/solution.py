"""A plan: a tree for each period, and what is built and switched for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mipcallbacks.arrays import Ints
from mipcallbacks.pictures.panel import Panel
from mipcallbacks.solution import Solution

from ..tree_design.master import Master
from ..tree_design.solution import TreeArc, plain_arcs, recover, tree_panel
from .statement import Statement


class Period(NamedTuple):
    arcs: tuple[TreeArc, ...]
    built: tuple[int, ...]
    """Positions of the arcs that are paid for in this period."""
    switched: tuple[int, ...]
    """Positions of the arcs that go into or out of use."""
    cost: float
    """Of building, switching and running, before discounting."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanSolution(Solution):
    periods: tuple[Period, ...] = field(default=(), repr=False)
    """Empty if no plan was found."""
    cost: float | None = None
    """Discounted to the first period."""
    embedded: bool = field(default=False, repr=False)
    """Whether ``objective`` is that of a larger model."""

    def table(self) -> list[dict[str, Any]]:
        return [
            {
                "period": number,
                "cost": round(period.cost, 6),
                "switched": len(period.switched),
                "built": ", ".join(
                    f"{arc.tail} - {arc.head}" for arc in period.arcs if arc.arc in period.built
                ),
            }
            for number, period in enumerate(self.periods, 1)
        ]

    def panels(self) -> list[Panel]:
        def panel(number: int, period: Period) -> Panel:
            old_first = sorted(period.arcs, key=lambda arc: arc.arc in period.built)
            return tree_panel(
                old_first,
                lambda arc: "built now" if arc.arc in period.built else "in place",
                f"period {number}",
            )

        return [panel(*each) for each in enumerate(self.periods, 1)]

    def records(self) -> dict[str, list[dict[str, Any]]]:
        numbered = list(enumerate(self.periods, 1))
        arcs = [
            {"period": k, **arc, "built": arc["arc"] in each.built}
            for k, each in numbered
            for arc in plain_arcs(each.arcs)
        ]
        return {"periods": self.table(), "arcs": arcs}

    def answer(self) -> dict[str, Any] | None:
        if self.cost is None:
            return None
        periods = [
            {
                "cost": each.cost,
                "built": list(each.built),
                "switched": list(each.switched),
                "arcs": plain_arcs(each.arcs),
            }
            for each in self.periods
        ]
        return {"cost": self.cost, "embedded": self.embedded, "periods": periods}


def recover_plan(
    statement: Statement, masters: Sequence[Master], trees: Sequence[Ints]
) -> dict[str, Any] | None:
    """The fields of a ``PlanSolution``, or None if a period has no tree within the capacities."""
    periods, owned = [], {arc for arc, cost in enumerate(statement.build_cost) if cost == 0}
    before = {arc for arc, is_closed in enumerate(statement.closed) if is_closed}
    for master, tree in zip(masters, trees, strict=True):
        if (design := recover(master.layout, tree)) is None:
            return None
        used = {arc.arc for arc in design["arcs"]}
        built, switched = tuple(sorted(used - owned)), tuple(sorted(used ^ before))
        outlay = [statement.build_cost[arc] for arc in built] + [
            statement.switching_cost[arc] for arc in switched
        ]
        periods.append(Period(design["arcs"], built, switched, design["cost"] + math.fsum(outlay)))
        owned, before = owned | used, used
    cost = math.fsum(period.cost / (1 + statement.discount_rate) ** k for k, period in enumerate(periods))
    return {"periods": tuple(periods), "cost": cost}
