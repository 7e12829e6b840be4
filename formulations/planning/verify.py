"""Checks a plan against the problem as stated. Plain Python, sharing no code with any method."""

from collections.abc import Mapping
from typing import Any

from mipcallbacks.solution import Verification

from ..checking import Rejected, claims, entries, verdict
from ..tree_design.verify import verify as verify_tree
from .statement import Statement


def verify(statement: Statement, saved: Mapping[str, Any]) -> Verification:
    return verdict(saved, lambda answer: _check(statement, saved, answer))


def _check(statement: Statement, saved: Mapping[str, Any], answer: Mapping[str, Any]) -> Verification:
    stated_periods = entries(answer, "periods", len(statement.periods))
    was_used, is_built = list(statement.closed), [False] * len(statement.closed)
    faults, total, weight = list[str](), 0.0, 1.0
    for number, (period, stated) in enumerate(zip(statement.periods, stated_periods, strict=True), 1):
        tree = verify_tree(period, {"answer": {"arcs": stated.get("arcs"), "embedded": True}})
        if not tree or tree.cost is None:
            raise Rejected(f"period {number}: {tree.faults[0]}")
        cost, used = tree.cost, {arc["arc"] for arc in stated["arcs"]}
        for arc in range(len(was_used)):
            cost += statement.build_cost[arc] * (arc in used and not is_built[arc])
            cost += statement.switching_cost[arc] * ((arc in used) != was_used[arc])
            was_used[arc], is_built[arc] = arc in used, is_built[arc] or arc in used
        faults += claims(stated, f"period {number}", cost=cost)
        total, weight = total + weight * cost, weight / (1 + statement.discount_rate)
    faults += claims(answer, "the answer", cost=total)
    if answer.get("embedded") is not True:
        faults += claims(saved, "the solution", objective=total)
    return Verification(total, faults)
