"""From each period's tree to a plan."""

import math
from collections.abc import Sequence
from typing import Any

from formulations.tree_design.layout import Layout
from formulations.tree_design.recovery import recover
from mipcallbacks.toolkit import Ints, heartbeat

from .solution import Period
from .statement import Statement


def recover_plan(
    statement: Statement, layouts: Sequence[Layout], trees: Sequence[Ints]
) -> dict[str, Any] | None:
    """The fields of a ``PlanSolution``, or None if a period has no tree within the capacities."""
    periods, owned = [], {arc for arc, cost in enumerate(statement.build_cost) if cost == 0}
    before = {arc for arc, is_closed in enumerate(statement.closed) if is_closed}
    for layout, tree in zip(layouts, trees, strict=True):
        heartbeat()
        if (design := recover(layout, tree)) is None:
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
