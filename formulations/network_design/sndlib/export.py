"""A design in SNDlib's native solution format."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from formulations.common.solution_parts import Route

from ..statement import DesignStatement

_NORMAL_STATE = "NOS"
"""SNDlib's name for the normal operating state, in which all links work."""


def solution_text(
    statement: DesignStatement,
    modules: Sequence[Sequence[float]],
    routes: Sequence[Route],
    rerouted: Mapping[int, Sequence[Route]],
) -> str:
    """The file's text, from each link's module counts, the normal routes, and the routes by failed link.

    A failure that ``rerouted`` does not list leaves the normal routes as they are.
    """
    lines = [
        "?SNDlib native format; type: solution; version: 1.0",
        f"# model {statement.model}",
        "",
        "LINK-CONFIGURATIONS (",
    ]
    for link, installed in zip(statement.arcs, modules, strict=True):
        counts: dict[float, float] = defaultdict(int)
        for module, count in zip(link.modules, installed, strict=True):
            counts[module.capacity] += count
        if bought := " ".join(f"{_number(size)} {_number(count)}" for size, count in counts.items() if count):
            lines.append(f"  {link.id} ( {bought} )")
    lines += [")", *_routings(statement, _NORMAL_STATE, routes)]
    if statement.survivability != "none":
        for position, link in enumerate(statement.arcs):
            lines += _routings(statement, str(link.id), rerouted.get(position, routes))
    return "\n".join(lines) + "\n"


def _routings(statement: DesignStatement, scenario: str, routes: Sequence[Route]) -> Iterator[str]:
    yield f"\nROUTINGS {scenario} ("
    for route in (route for route in routes if route.paths):
        yield f"  {route.id} ("
        for path in route.paths:
            links = " ".join(str(statement.arcs[arc].id) for arc in path.arcs)
            yield f"    {_number(path.amount)} ( {links} )"
        yield "  )"
    yield ")"


def _number(value: float) -> str:
    return np.format_float_positional(float(value), trim="0")
