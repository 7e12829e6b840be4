"""The heuristic with the flows projected out: make each choice, and route."""

import numpy as np

from mipcallbacks.toolkit import Floats

from ..state import LpFailure
from .master import ESTIMATE, RoutingMaster
from .subproblem import RoutingSubproblem

_ROUNDS, _GAP = 25, 1e-5
"""The most rounds of routing for a proposal, and the gap at which they end."""
_ROUGH_GAP, _SHARE_OF_ERROR = 1e-2, 0.12
"""They also end within the first, once the gap is only this share of the estimate's own error."""


def with_choices_made(master: RoutingMaster, values: Floats, *, upwards: bool) -> Floats:
    """Each takes its heaviest combination, or ``upwards`` the roomiest that has any weight."""
    point, options = master.cleaned(values), master.options
    room = np.bincount(options.column, options.curves.capacity, master.width)
    for choice, columns in zip(master.capacities.choices, master.choice_columns, strict=True):
        weight = point[columns]
        best = (room[columns] * ((weight > 0) | ~weight.any()) if upwards else weight).argmax()
        point[columns] = np.arange(len(columns)) == best
        tied = master.capacity_columns[choice.tied]
        point[tied] = choice.values[best] / master.ties.units[master.ties.columns.searchsorted(tied)]
    return point


def propose(
    master: RoutingMaster, subproblem: RoutingSubproblem, values: Floats, *, upwards: bool
) -> Floats | None:
    """The point with its choices made and the cost of a routing as its estimate, if one is found soon."""
    point = with_choices_made(master, values, upwards=upwards)
    estimate = point[ESTIMATE] * master.cost_unit

    def is_enough(cost: float, bound: float, rounds: int) -> bool:
        loss = min(_SHARE_OF_ERROR * abs(bound - estimate), _ROUGH_GAP * bound)
        return rounds >= _ROUNDS or cost - bound <= loss

    try:
        found = subproblem.route(point, is_enough, _GAP)
    except LpFailure:
        return None
    if not master.is_worth_proposing(found.cost, point):
        return None
    point[ESTIMATE] = found.cost / master.cost_unit
    return point
