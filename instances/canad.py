"""The Canad fixed-charge instances of Crainic, Frangioni and Gendron, as ``.dow`` files."""

import re

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record

_HEADER = re.compile(r"\s*MULTIGEN\.DAT", re.IGNORECASE)
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_ARC, _DEMAND = ("tail", "head", "unit_cost", "capacity", "fixed_cost"), ("source", "target", "amount")


def _parse(text: str, file: str) -> Network:
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    last, lines = lines[-1][0], lines[1:]

    def record(
        place: int, label: str, names: tuple[str, ...], widths: tuple[int, ...], nodes: float = 0
    ) -> Record:
        number, words = lines[place]
        if len(words) not in widths:
            raise InputError(
                f"{label} needs its {', '.join(names)}, but has {len(words)} numbers", file, number
            )
        for word in words:
            if not _NUMBER.fullmatch(word):
                hint = "; write decimals with a point" * ("," in word)
                raise InputError(f"{label}: expected a number >= 0, not {word[:40]!r}{hint}", file, number)
        values: dict[str, float] = dict(zip(names, map(float, words), strict=False))
        for end in names[: 2 * (nodes > 0)]:
            if not 1 <= values[end] <= nodes or not values[end].is_integer():
                raise InputError(f"{label}: its {end} must be a node from 1 to {nodes:g}", file, number)
            values[end] = int(values[end])
        return Record(values, label, file, lambda _: number)

    if not lines:
        raise InputError("the file is cut short after its first line", file, last)
    sizes = record(0, "the second line", ("nodes", "arcs", "commodities"), (3,))
    nodes, arcs, demands = (
        sizes.number("nodes", positive=True),
        int(sizes.number("arcs")),
        int(sizes.number("commodities")),
    )
    if len(lines) - 1 != arcs + demands:
        cause = f"it promises {arcs} arcs and {demands} commodities, but has {len(lines) - 1} such lines"
        raise InputError(cause + "; is the file cut short?" * (len(lines) <= arcs + demands), file, last)
    return Network(
        [],
        [record(k, f"arc {k}", _ARC, (5, 7), nodes) for k in range(1, arcs + 1)],
        [record(arcs + k, f"commodity {k}", _DEMAND, (3,), nodes) for k in range(1, demands + 1)],
        Record({"problem": "network-design"}, "", file),
    )


FORMAT = Format("Canad", lambda text: bool(_HEADER.match(text)), _parse)
