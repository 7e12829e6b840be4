"""Networks for queueing-delay routing, in which producers reach customers over a few bottlenecks."""

from typing import Any

from mipcallbacks.core.errors import InputError

from .common import ArgumentChecks, draws

_MAX_OF_A_KIND, _MAX_PATHS = 10_000, 5_000_000
"""Of producers, bottlenecks or customers, and of their product, so that a slip cannot fill the memory."""


def bottleneck(
    seed: int = 0,
    *,
    producers: int = 10,
    bottlenecks: int = 5,
    customers: int = 10,
    perturbation: float = 0,
    paths: bool = True,
    producer_factor: float = 20,
    bottleneck_factor: float = 30,
    customer_factor: float = 20,
    **other: Any,
) -> dict[str, Any]:
    """Every producer sends to every customer, and may use any bottleneck.

    These are the networks of Kozerski and Karbowski, "Generalized Benders Decomposition to solve a nonlinear
    routing problem with queueing delay goal function". The default factors are those that they print; their
    Table II comes from 20, 6 and 30. Producer p sends customer c an amount in proportion to p · c. Of N
    bottlenecks, an arc on the way through the nth has the capacity factor · load / (n · (N + 1 − n)), where
    the load is that of all demands that can use the arc.

    Args:
        seed: It matters only with a perturbation.
        producers: How many.
        bottlenecks: How many.
        customers: How many.
        perturbation: Changes each capacity at random by up to this share, which breaks the symmetry.
        paths: Whether each demand lists its admissible paths, one through each bottleneck.
        producer_factor: For the arcs that leave the producers.
        bottleneck_factor: For the bottlenecks themselves.
        customer_factor: For the arcs that reach the customers.
        **other: Refused, with the nearest known name.

    Returns:
        The fields of a problem file for ``queueing-routing``.

    Raises:
        InputError: An argument is unknown or out of range.
    """
    check = ArgumentChecks(bottleneck, other)
    producers = check.whole("producers", producers, 1, _MAX_OF_A_KIND)
    bottlenecks = check.whole("bottlenecks", bottlenecks, 1, _MAX_OF_A_KIND)
    customers = check.whole("customers", customers, 1, _MAX_OF_A_KIND)
    if producers * bottlenecks * customers > _MAX_PATHS:
        raise InputError(f"producers × bottlenecks × customers may be at most {_MAX_PATHS:,}")
    producer_factor = check.number("producer_factor", producer_factor, positive=True)
    bottleneck_factor = check.number("bottleneck_factor", bottleneck_factor, positive=True)
    customer_factor = check.number("customer_factor", customer_factor, positive=True)
    perturbation = check.number("perturbation", perturbation)
    if perturbation >= 1:
        raise InputError("'perturbation' must be below 1")
    draw = draws(seed)
    paths = check.flag("paths", paths)

    senders, necks, receivers = (range(1, count + 1) for count in (producers, bottlenecks, customers))
    unit = 1 / (producers * customers)
    arcs = []
    for n in necks:
        loads = [(f"P{p}", f"A{n}", producer_factor * p * sum(receivers)) for p in senders]
        loads.append((f"A{n}", f"B{n}", bottleneck_factor * sum(senders) * sum(receivers)))
        loads += [(f"B{n}", f"C{c}", customer_factor * c * sum(senders)) for c in receivers]
        for tail, head, load in loads:
            capacity = load * unit / (n * (bottlenecks + 1 - n)) * (1 + perturbation * (2 * draw() - 1))
            arcs.append({"tail": tail, "head": head, "capacity": capacity})
    # Each name is made once, since millions of paths may hold it.
    targets, middles = {c: f"C{c}" for c in receivers}, [(f"A{n}", f"B{n}") for n in necks]
    demands: list[dict[str, Any]] = []
    for p in senders:
        source = f"P{p}"
        for c, target in targets.items():
            demands.append({"source": source, "target": target, "amount": p * c * unit})
            if paths:
                demands[-1]["paths"] = [[source, *middle, target] for middle in middles]
    return {"problem": "queueing-routing", "arcs": arcs, "demands": demands}
