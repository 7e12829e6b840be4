"""Plugins for capacity that is bought so that demands fit. Keys are ``(tail, head, ...)``."""

from typing import Any

from mipcallbacks.core.plugins import Lazy, Schedule, UserCuts

from .keyed import require_flag


def cutsets(y: Any, demands: Any, capacity: Any, *, links: str, existing: Any = None) -> UserCuts:
    """Tighten a model that has flows of its own: the capacity across a cut covers the demand, rounded up.

    Args:
        y: How many units are bought on each link: non-negative integer variables.
        demands: A mapping from ``(source, target)`` to the amount, all of which must be routed.
        capacity: What one unit adds: a number, or one for each key of ``y``.
        links: ``"directed"``, ``"undirected"`` (both ways share the capacity) or ``"bidirected"`` (each way
            has all of it).
        existing: A mapping from ``(tail, head)`` to the capacity that is there anyway.
    """
    from .bought_capacity import BoughtCapacity

    design = BoughtCapacity(y, demands, capacity, links, existing, integer=True)
    return UserCuts(design.variables, design.cutsets, schedule=Schedule(first_nodes=50, every=5))


def metric(y: Any, demands: Any, capacity: Any, *, links: str, integer: bool, existing: Any = None) -> Lazy:
    """Require that the demands fit, in a model without flows: Σ price · capacity ≥ Σ amount · distance.

    The arguments are those of ``cutsets``. ``integer`` says whether all of ``y`` are integer variables; if
    so the rows are rounded, and cutsets are tried before the routing LP.
    """
    from .bought_capacity import BoughtCapacity

    require_flag(integer, "integer")
    design = BoughtCapacity(y, demands, capacity, links, existing, integer=integer)
    return Lazy(design.variables, design.metric, fractional=Schedule(first_nodes=20, every=10))
