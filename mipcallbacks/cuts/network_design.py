"""Plugins for capacity that is bought so that demands fit. Keys are ``(tail, head, ...)``."""

from typing import Any

from mipcallbacks.core.plugins import Lazy, Schedule, UserCuts

from .inputs import require_flag

_CUTSET_SCHEDULE = Schedule(first_nodes=50, every=5)
"""Cutsets need no LP, so they are tried at more nodes than metric cuts."""
_METRIC_SCHEDULE = Schedule(first_nodes=20, every=10)
"""Each call may solve a routing LP."""


def cutsets(y: Any, demands: Any, capacity: Any, *, links: str, existing: Any = None) -> UserCuts:
    """Tighten a model that has flows of its own: the capacity across a cut covers the demand, rounded up.

    With units of one size, y(links out of S) ≥ ⌈demand out of S / size⌉, since all that demand has to leave
    the node set S. The union of two such cuts gives further rows.

    Args:
        y: How many units are bought on each link: non-negative integer variables, in a mapping with keys
            ``(tail, head, ...)`` or in a square matrix.
        demands: A mapping from ``(source, target)`` to the amount, all of which must be routed.
        capacity: What one unit adds: a number, or one for each key of ``y``.
        links: ``"directed"``, ``"undirected"`` (both ways share the capacity) or ``"bidirected"`` (each way
            has all of it).
        existing: A mapping from ``(tail, head)`` to the capacity that is there anyway.

    Returns:
        A plugin named ``cutsets``, which only tightens: your own rows must make the demands fit.

    Raises:
        InputError: If ``y`` describes no graph or has a continuous variable, an end of a demand is on no
            link, an amount or capacity is missing or not a finite number ≥ 0, or ``links`` is unknown. The
            solve raises it if a variable takes a negative value.
    """
    from .network_design_inputs import BoughtCapacity

    design = BoughtCapacity(y, demands, capacity, links, existing, integer=True)
    return UserCuts(design.variables, design.cutsets, schedule=_CUTSET_SCHEDULE)


def metric(y: Any, demands: Any, capacity: Any, *, links: str, integer: bool, existing: Any = None) -> Lazy:
    """Require that the demands fit, in a model without flows: Σ price · capacity ≥ Σ amount · distance.

    That holds for any prices ≥ 0 on the links, since no unit travels less than its distance under them. A
    routing LP finds the prices. Flows may split, and routing is free.

    Args:
        y: How many units are bought on each link: non-negative variables, in a mapping with keys
            ``(tail, head, ...)`` or in a square matrix.
        demands: A mapping from ``(source, target)`` to the amount, all of which must be routed.
        capacity: What one unit adds: a number, or one for each key of ``y``.
        links: ``"directed"``, ``"undirected"`` (both ways share the capacity) or ``"bidirected"`` (each way
            has all of it).
        integer: Whether all of ``y`` are integer variables. If so the rows are rounded, and those of
            ``cutsets`` are tried before the routing LP.
        existing: A mapping from ``(tail, head)`` to the capacity that is there anyway.

    Returns:
        A lazy plugin named ``metric``, which also separates fractional points.

    Raises:
        InputError: If ``y`` describes no graph, ``integer`` is not True or False or a continuous variable
            belies it, an end of a demand is on no link, an amount or capacity is missing or not a finite
            number ≥ 0, or ``links`` is unknown. The solve raises it if a variable takes a negative value.
    """
    from .network_design_inputs import BoughtCapacity

    require_flag(integer, "integer")
    design = BoughtCapacity(y, demands, capacity, links, existing, integer=integer)
    return Lazy(design.variables, design.metric, fractional=_METRIC_SCHEDULE)
