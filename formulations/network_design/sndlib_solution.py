"""A design in SNDlib's native solution format."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .statement import Statement

if TYPE_CHECKING:
    from .solution import DesignSolution, Route


def sndlib_text(statement: Statement, solution: "DesignSolution") -> str:
    """A failure that the solution does not list leaves the normal routing as it is."""
    lines = [
        "?SNDlib native format; type: solution; version: 1.0",
        f"# model {statement.model}",
        "",
        "LINK-CONFIGURATIONS (",
    ]
    for link, design in zip(statement.arcs, solution.arcs, strict=True):
        counts: dict[float, float] = Counter()  # type: ignore[assignment]
        for module, count in zip(link.modules, design.modules, strict=True):
            counts[module.capacity] += count
        if bought := " ".join(f"{_number(size)} {_number(count)}" for size, count in counts.items() if count):
            lines.append(f"  {link.id} ( {bought} )")
    lines += [")", *_routings(statement, "NOS", solution.demands)]
    rerouted = dict(solution.failures)
    for position, link in enumerate(statement.arcs if statement.survivability != "none" else ()):
        lines += _routings(statement, str(link.id), rerouted.get(position, solution.demands))
    return "\n".join(lines) + "\n"


def _routings(statement: Statement, state: str, routes: "tuple[Route, ...]") -> Iterator[str]:
    yield f"\nROUTINGS {state} ("
    for route in (route for route in routes if route.paths):
        yield f"  {route.id} ("
        for path in route.paths:
            links = " ".join(str(statement.arcs[arc].id) for arc in path.arcs)
            yield f"    {_number(path.amount)} ( {links} )"
        yield "  )"
    yield ")"


def _number(value: float) -> str:
    return np.format_float_positional(float(value), trim="0")
