"""A plan: a tree for each period, and what is built and switched for it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from formulations.tree_design.solution import TreeArc, tree_panel
from mipcallbacks.toolkit import Panel, Solution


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

    def _panels(self) -> list[Panel]:
        def panel(number: int, period: Period) -> Panel:
            old_first = sorted(period.arcs, key=lambda arc: arc.arc in period.built)
            return tree_panel(
                old_first,
                lambda arc: "built now" if arc.arc in period.built else "in place",
                f"period {number}",
            )

        return [panel(*each) for each in enumerate(self.periods, 1)]

    def records(self) -> dict[str, list[dict[str, Any]]]:
        periods, arcs = [], []
        for k, each in enumerate(self.periods):
            periods.append({"cost": each.cost, "built": list(each.built), "switched": list(each.switched)})
            arcs += [{"period": k, **arc.plain(), "built": arc.arc in each.built} for arc in each.arcs]
        return {"periods": periods, "arcs": arcs} if periods else {}

    def answer(self) -> dict[str, Any] | None:
        if self.cost is None:
            return None
        periods = [
            {
                "cost": each.cost,
                "built": list(each.built),
                "switched": list(each.switched),
                "arcs": [arc.plain() for arc in each.arcs],
            }
            for each in self.periods
        ]
        return {"cost": self.cost, "embedded": self.embedded, "periods": periods}
