"""The Canad fixed-charge instances of Crainic, Frangioni and Gendron, as ``.dow`` files.

Below the title stand a line with the sizes, a line for each arc, and a line for each commodity.
"""

import re
from typing import NamedTuple

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record

from .common import QUOTED_LENGTH, comma_hint

_HEADER = re.compile(r"\s*MULTIGEN\.DAT", re.IGNORECASE)
_UNSIGNED_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class _LineKind(NamedTuple):
    fields: tuple[str, ...]
    lengths: tuple[int, ...]
    """How many numbers it may have. Those beyond its fields are not used."""
    node_fields: tuple[str, ...] = ()


_SIZES = _LineKind(("nodes", "arcs", "commodities"), (3,))
_ARC = _LineKind(("tail", "head", "unit_cost", "capacity", "fixed_cost"), (5, 7), ("tail", "head"))
_COMMODITY = _LineKind(("source", "target", "amount"), (3,), ("source", "target"))


def _record(line: tuple[int, list[str]], kind: _LineKind, label: str, file: str, nodes: float = 0) -> Record:
    number, words = line
    if len(words) not in kind.lengths:
        cause = f"{label} needs its {', '.join(kind.fields)}, but has {len(words)} numbers"
        raise InputError(cause, file, number)
    for word in words:
        if not _UNSIGNED_NUMBER.fullmatch(word):
            cause = f"{label}: expected a number >= 0, not {word[:QUOTED_LENGTH]!r}{comma_hint(word)}"
            raise InputError(cause, file, number)
    values: dict[str, float] = dict(zip(kind.fields, map(float, words), strict=False))
    for end in kind.node_fields:
        if not 1 <= values[end] <= nodes or not values[end].is_integer():
            raise InputError(f"{label}: its {end} must be a node from 1 to {nodes:g}", file, number)
        values[end] = int(values[end])
    return Record(values, label, file, lambda _: number)


def _parse(text: str, file: str) -> Network:
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    last_line, _ = lines[-1]
    if len(lines) == 1:
        raise InputError("the file is cut short after its first line", file, last_line)
    sizes, body = _record(lines[1], _SIZES, "the second line", file), lines[2:]
    nodes = sizes.number("nodes", positive=True)
    arcs, commodities = int(sizes.number("arcs")), int(sizes.number("commodities"))
    if len(body) != arcs + commodities:
        cause = f"it promises {arcs} arcs and {commodities} commodities, but has {len(body)} such lines"
        if len(body) < arcs + commodities:
            cause += "; is the file cut short?"
        raise InputError(cause, file, last_line)
    return Network(
        [],
        [_record(line, _ARC, f"arc {k}", file, nodes) for k, line in enumerate(body[:arcs], 1)],
        [_record(line, _COMMODITY, f"commodity {k}", file, nodes) for k, line in enumerate(body[arcs:], 1)],
        Record({"problem": "network-design"}, "", file),
    )


FORMAT = Format("Canad", lambda text: bool(_HEADER.match(text)), _parse)
