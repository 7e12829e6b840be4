"""The bundles of capacitated minimum spanning tree problems in Beasley's OR-Library.

Each has a name, a size and a cost matrix whose last vertex is the root. A block named ``priz...`` holds the
demands of the instances after it; without one, all demands are 1.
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
class _Block:
    name: str
    line: int
    demands: "_Block | None"
    lines: list[tuple[int, str]] = field(default_factory=list)

    def numbers(self, file: str) -> list[float]:
        numbers = []
        for number, line in self.lines:
            for word in line.split():
                if not _NUMBER.fullmatch(word):
                    raise InputError(f"{self.name}: expected a number >= 0, not {word!r}", file, number)
                numbers.append(float(word))
        return numbers


def _blocks(text: str) -> dict[str, _Block]:
    blocks, block, demands = {}, _Block("", 0, None), None
    for number, line in enumerate(text.split("\n"), 1):
        if name := _NAME.fullmatch(line.strip()):
            block = _Block(name[1].lower(), number, demands)
            if block.name.startswith("priz"):
                demands = block
            else:
                blocks[block.name] = block
        elif line.strip(" \t-"):
            block.lines.append((number, line))
    return blocks


def _chosen(blocks: dict[str, _Block], instance: object, file: str) -> _Block:
    if instance is None and len(blocks) == 1:
        return next(iter(blocks.values()))
    if instance is None:
        raise InputError(
            f"choose an instance with --set instance=NAME; it holds: {', '.join(blocks) or 'none'}", file
        )
    if (name := re.sub(r"\.(txt|dat)$", "", str(instance).lower())) not in blocks:
        raise InputError(unknown("instance", instance, blocks), file)
    return blocks[name]


def _parse(text: str, file: str, instance: object = None, capacity: object = None) -> Network:
    block = _chosen(_blocks(text), instance, file)
    size, *costs = block.numbers(file) or [0.0]
    count = int(size) + (block.demands is None)  # with unit demands, the size leaves the root out
    if len(costs) != count**2 or count < 2:
        cause = (
            f"{block.name}: expected {count} by {count} costs, but found {len(costs)}; is the file cut short?"
        )
        raise InputError(cause, file, block.lines[-1][0] if block.lines else block.line)
    loads = [1.0] * (count - 1) if block.demands is None else block.demands.numbers(file)
    if block.demands is not None and len(loads) != count - 1:
        cause = f"{block.demands.name}: expected {count - 1} demands for {block.name}, but found {len(loads)}"
        raise InputError(cause, file, block.demands.line)
    if capacity is None:
        raise InputError("the capacity is not in the file; give it with --set capacity=NUMBER", file)
    limit = Record({"capacity": capacity}, "", file).number("capacity", math.inf)

    def record(label: str, **values: Any) -> Record:
        return Record(values, label, file, lambda _: block.line)

    nodes = [record(f"node {node}", id=node, load=load) for node, load in enumerate([*loads, 0.0], 1)]
    arcs = [
        record("an arc", tail=tail + 1, head=head + 1, fixed_cost=costs[tail * count + head])
        for tail in range(count)
        for head in range(count - 1)
        if tail != head
    ]
    note = f"{block.name} at capacity {limit:g}"
    return Network(
        nodes, arcs, [], record("", problem="tree-design", root=count, capacity=limit, description=note)
    )


FORMAT = Format("OR-Library CMST", lambda text: bool(_START.match(text)), _parse, ("instance", "capacity"))
