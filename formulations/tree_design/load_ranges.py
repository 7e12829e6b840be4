"""What follows from the least and the most that each load can be: bounds on the flows, and typical loads.

Arrays of loads are by node and kind.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints

_ROOM = 2
"""Typical amounts add up to at most this many times the load that there is evidence of."""
_MOST_STATED = 64
"""A stated load that an amount replaces may be anything. It counts up to this many times other evidence."""


def widest_arcs(head: Ints, capacity: Floats, nodes: int) -> Floats:
    """The greatest capacity into each node."""
    widest = np.zeros(nodes)
    np.maximum.at(widest, head, capacity)
    return widest


def most_that_fits(tail: Ints, head: Ints, capacity: Floats, least: Floats, most: Floats) -> Floats:
    """Unless one is negative, an active load has to fit an arc into its node, and all the sources' arcs."""
    if least[:, 0].min() < 0:
        return most
    spare = capacity[tail == 0].sum() - least[:, 0].sum()
    limit = np.minimum(widest_arcs(head, capacity, len(least)), least[:, 0] + spare)
    return np.c_[np.clip(limit, least[:, 0], most[:, 0]), most[:, 1]]


def flow_bounds(
    tail: Ints, head: Ints, capacity: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """An arc carries its head's load, never its tail's, and perhaps any other."""
    lower, upper = (
        load[head] + part.sum(axis=0) - part[head] - part[tail]
        for load, part in ((least, least.clip(max=0)), (most, most.clip(min=0)))
    )
    limit = capacity
    if least[:, 0].min() >= 0:  # all that it carries has entered its tail as well
        room = widest_arcs(head, capacity, len(least)) - least[:, 0]
        limit = np.minimum(limit, np.where(tail > 0, room[tail], np.inf))
    lower[:, 0], upper[:, 0] = np.maximum(lower[:, 0], -limit), np.minimum(upper[:, 0], limit)
    return lower, upper


def certain_load(least: Floats, most: Floats) -> float:
    """The least that the sizes of all loads can add up to."""
    return float(np.abs(np.clip(0.0, least, most)).sum())


def typical_load(least: Floats, most: Floats, expected: float) -> Floats:
    """Halfway from each load's least size to its greatest, or less where a range looks like a big M.

    The master's units follow from it. ``expected`` is about the total load, or 0 if that is unknown.
    """
    near, far = np.clip(0.0, least, most), np.where(most >= -least, most, least)
    way, room = np.abs(far - near) / 2, _ROOM * max(certain_load(least, most), expected)
    if 0 < room < way.sum():
        way *= room / way.sum()
    return np.asarray(near + np.sign(far) * way)


def guessed_load(stated: Floats, certain: float, balance: float) -> float:
    """The total before the user's model is known, or 0. A guess that is too low does less harm."""
    evidence = max(certain, balance)
    return float(np.clip(np.abs(stated).sum(), evidence, _MOST_STATED * evidence or np.inf))


def balancing_flow(fixed_cost: Floats, unit_cost: Floats, loss: Floats) -> float:
    """The flow that costs a typical arc as much as building it. 0 if no arc has both kinds of cost."""
    has_both = (fixed_cost > 0) & (unit_cost + loss > 0)
    fixed, unit, loss = fixed_cost[has_both], unit_cost[has_both], loss[has_both]
    return float(np.median(2 * fixed / (unit + np.sqrt(unit**2 + 4 * loss * fixed)))) if len(fixed) else 0.0
