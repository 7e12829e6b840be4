"""The collections of capacitated minimum spanning tree problems in Beasley's OR-Library.

Each instance has a name, a size and a cost matrix whose last vertex is the root. A part named ``priz...``
holds the demands of the instances after it; without one, all demands are 1.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record

_NAME = re.compile(r"([A-Za-z][\w-]*)\.(?:txt|dat)", re.IGNORECASE)
_START = re.compile(rf"\s*{_NAME.pattern}[ \t]*\n\s*\d", re.IGNORECASE)
_NUMBER = re.compile(r"\d{1,15}(\.\d*)?", re.ASCII)


@dataclass
class _Part:
    """The lines below one name: an instance, or a list of demands."""

    name: str
    line: int
    demands: "_Part | None"
    """The last list of demands above it."""
    lines: list[tuple[int, str]] = field(default_factory=list)

    def numbers(self, file: str) -> list[float]:
        """All of them in one list, since the lines break anywhere."""
        numbers = []
        for number, line in self.lines:
            for word in line.split():
                if not _NUMBER.fullmatch(word):
                    raise InputError(f"{self.name}: expected a number >= 0, not {word!r}", file, number)
                numbers.append(float(word))
        return numbers


def _instances(text: str) -> dict[str, _Part]:
    parts: dict[str, _Part] = {}
    part, demands = _Part("", 0, None), None
    for number, line in enumerate(text.split("\n"), 1):
        if name := _NAME.fullmatch(line.strip()):
            part = _Part(name[1].lower(), number, demands)
            if part.name.startswith("priz"):
                demands = part
            else:
                parts[part.name] = part
        elif line.strip(" \t-"):
            part.lines.append((number, line))
    return parts


def _chosen(parts: dict[str, _Part], instance: object, file: str) -> _Part:
    if instance is None and len(parts) == 1:
        return next(iter(parts.values()))
    if instance is None:
        raise InputError(
            f"choose an instance with --set instance=NAME; it holds: {', '.join(parts) or 'none'}", file
        )
    if (name := re.sub(r"\.(txt|dat)$", "", str(instance).lower())) not in parts:
        raise InputError(unknown("instance", instance, parts), file)
    return parts[name]


def _loads(part: _Part, terminals: int, file: str) -> list[float]:
    if part.demands is None:
        return [1.0] * terminals
    loads = part.demands.numbers(file)
    if len(loads) != terminals:
        cause = f"{part.demands.name}: expected {terminals} demands for {part.name}, but found {len(loads)}"
        raise InputError(cause, file, part.demands.line)
    return loads


def _parse(text: str, file: str, instance: object = None, capacity: object = None) -> Network:
    part = _chosen(_instances(text), instance, file)
    size, *costs = part.numbers(file) or [0.0]
    count = int(size)
    if part.demands is None:  # with unit demands, the size leaves the root out
        count += 1
    if len(costs) != count**2 or count < 2:
        cause = (
            f"{part.name}: expected {count} by {count} costs, but found {len(costs)}; is the file cut short?"
        )
        raise InputError(cause, file, part.lines[-1][0] if part.lines else part.line)
    loads = _loads(part, count - 1, file)
    if capacity is None:
        raise InputError("the capacity is not in the file; give it with --set capacity=NUMBER", file)
    limit = Record({"capacity": capacity}, "", file).number("capacity", math.inf)

    def record(label: str, **values: Any) -> Record:
        return Record(values, label, file, lambda _: part.line)

    nodes = [record(f"node {node}", id=node, load=load) for node, load in enumerate([*loads, 0.0], 1)]
    arcs = [
        record("an arc", tail=tail + 1, head=head + 1, fixed_cost=costs[tail * count + head])
        for tail in range(count)
        for head in range(count - 1)
        if tail != head
    ]
    note = f"{part.name} at capacity {limit:g}"
    return Network(
        nodes, arcs, [], record("", problem="tree-design", root=count, capacity=limit, description=note)
    )


FORMAT = Format("OR-Library CMST", lambda text: bool(_START.match(text)), _parse, ("instance", "capacity"))
