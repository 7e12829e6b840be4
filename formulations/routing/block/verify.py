"""Checks a splittable routing that may come from a block, sharing no code with its cuts or its subproblem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from formulations.common.chosen_amounts import amounts_in, require_block_for
from formulations.common.verifying import Rejected, entries, listed, number, verdict
from mipcallbacks.toolkit import Floats, Verification

from ..statement import RoutingStatement
from ..verify import verify as verify_as_stated

_BLOCK_KEYS = ("amounts", "capacities", "circulations")
_TOLERANCE = 1.1e-5
"""The share by which a block's load may pass a capacity: a MIP solver has chosen both."""


def verify(statement: RoutingStatement, saved: Mapping[str, Any]) -> Verification:
    """A block's answer is checked at the amounts and capacities that it says were the model's."""

    def of_answer(answer: Mapping[str, Any]) -> Verification:
        require_block_for(answer, *_BLOCK_KEYS)
        if answer.get("embedded") is not True:
            return verify_as_stated(statement, saved)
        amounts = amounts_in(answer, len(statement.amount))
        capacities = amounts_in(answer, len(statement.tail), "capacities", "arc", "capacity")
        for arc, capacity in capacities.items():
            if (points := statement.costs[arc].points) and capacity > points[-1][0] * (1 + _TOLERANCE):
                raise Rejected(f"{statement.arc_name(arc)} has a capacity beyond its last point")
        for kind, name, numbers in (("demands", "amount", amounts), ("arcs", "capacity", capacities)):
            shown = entries(answer, kind)
            if any(k >= len(shown) or shown[k].get(name) != each for k, each in numbers.items()):
                raise Rejected(f"the answer's {kind} do not show each {name} that it has from the model")
        chosen, around = statement.taking_over(amounts, capacities), _circulating(statement, answer)
        return verify_as_stated(chosen, saved, other_load=around, tolerance=_TOLERANCE)

    return verdict(saved, of_answer)


def _circulating(statement: RoutingStatement, answer: Mapping[str, Any]) -> Floats:
    """What the answer's cycles put on each arc."""
    load = np.zeros(len(statement.tail))
    for cycle in entries(answer, "circulations") if "circulations" in answer else ():
        arcs = list(listed(cycle, "arcs", "a circulation"))
        if not arcs or not all(type(arc) is int and 0 <= arc < len(load) for arc in arcs):
            raise Rejected("a circulation has an arc position that does not exist, or none")
        head = statement.head[arcs]
        if (np.roll(head, 1) != statement.tail[arcs]).any() or not statement.is_through[head].all():
            raise Rejected("a circulation is no cycle of nodes that take through traffic")
        np.add.at(load, arcs, number(cycle.get("amount"), "a circulation's amount"))
    return load
