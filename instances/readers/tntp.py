"""The TNTP files of Transportation Networks for Research: a ``_net`` file, and its ``_trips`` beside it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record
from mipcallbacks.data.text import read_text

from .common import NUMBER, comma_hint, opens_with

_TAG = re.compile(r"<([^<>]*)>(.*)")
_COLUMNS = ("tail", "head", "capacity", "length", "free-flow time", "B", "power")
_TOTAL_TOLERANCE = 1e-4
"""The trips and their stated total are each rounded, so they may differ by this share."""


class _TntpFile:
    """Its tags, such as <NUMBER OF NODES>, and its other lines. Errors name the line that was read last."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._tags: dict[str, tuple[int, str]] = {}
        self._body: list[tuple[int, str]] = []
        for self.line, written in enumerate(text.rstrip().split("\n"), 1):
            content = written.partition("~")[0].strip()  # the rest is a comment
            if tag := _TAG.match(content):
                self._tags[" ".join(tag[1].upper().split())] = self.line, tag[2].strip()
            elif content:
                self._body.append((self.line, content))

    def has(self, tag: str) -> bool:
        """Whether it states this tag, given in capitals."""
        return tag in self._tags

    def stated(self, tag: str) -> float:
        """The number after a tag that has to be there."""
        if tag not in self._tags:
            raise InputError(f"<{tag}> is missing; is the file cut short?", self.name, 1)
        self.line, word = self._tags[tag]
        return self.number(word, f"<{tag}>")

    def lines(self) -> Iterator[str]:
        """Those that hold no tag, without their comments."""
        for line, content in self._body:
            self.line = line
            yield content

    def error(self, cause: str) -> InputError:
        """An error at the current line, for the caller to raise."""
        return InputError(cause, self.name, self.line)

    def number(self, word: str, what: str) -> float:
        """A finite number that is not negative. ``what`` names it in a message."""
        word = word.strip()
        if not NUMBER.fullmatch(word) or not 0 <= float(word) < math.inf:
            raise self.error(f"{what} must be a number >= 0, not {word!r}{comma_hint(word)}")
        return float(word)

    def node(self, word: str, what: str, nodes: float) -> int:
        """The number of a node, from 1 to ``nodes``."""
        if not 1 <= (value := self.number(word, what)) <= nodes or value != int(value):
            raise self.error(f"{what} must be a node from 1 to {nodes:g}, not {word.strip()}")
        return int(value)

    def record(self, label: str, **values: Any) -> Record:
        """A record that stands on the current line."""
        line = self.line
        return Record(values, label, self.name, lambda _: line)


def _arcs(file: _TntpFile, nodes: float) -> list[Record]:
    arcs, promised = list[Record](), file.stated("NUMBER OF LINKS")
    for content in file.lines():
        words = content.removesuffix(";").split()
        if not content.endswith(";") or len(words) < len(_COLUMNS):
            raise file.error(f"a link needs its {', '.join(_COLUMNS)}, and a ';' at the end")
        cells = [(word, f"the {column}") for word, column in zip(words, _COLUMNS, strict=False)]
        tail, head = (file.node(word, what, nodes) for word, what in cells[:2])
        capacity, _, cost, alpha, power = (file.number(word, what) for word, what in cells[2:])
        if not capacity and alpha:
            raise file.error("the capacity must be positive, unless B is 0")
        data = {"capacity": capacity or 1.0, "cost": cost, "alpha": alpha, "power": power}
        arcs.append(file.record(f"link {len(arcs) + 1}", tail=tail, head=head, **data))
    if len(arcs) != promised:
        raise file.error(f"it promises {promised:g} links, but has {len(arcs)}; is the file cut short?")
    return arcs


def _demands(file: _TntpFile, nodes: float) -> list[Record]:
    demands, origin, total, promised = [], None, 0.0, file.stated("TOTAL OD FLOW")
    for content in file.lines():
        if content.lower().startswith("origin"):
            origin = file.node(content[len("origin") :], "the origin", nodes)
            continue
        *trips, rest = content.split(";")
        if origin is None or rest or any(trip.count(":") != 1 for trip in trips):
            raise file.error("expected 'Origin N', and after it trips such as '2 : 100.0;'")
        for left, right in (trip.split(":") for trip in trips):
            target, amount = file.node(left, "the destination", nodes), file.number(right, "the amount")
            total += amount
            if amount and target != origin:
                demands.append(
                    file.record(f"trip {origin} to {target}", source=origin, target=target, amount=amount)
                )
    if not math.isclose(total, promised, rel_tol=_TOTAL_TOLERANCE):
        raise file.error(
            f"the trips add up to {total:.12g}, not to the stated {promised:.12g}; is the file cut short?"
        )
    return demands


def _trips_file(net: str, trips: object) -> Path:
    """The one that the user has named, or else the one with ``_trips`` for the last ``_net`` in its name."""
    path = Path(net)
    beside = path.parent / ("_trips".join(path.name.rsplit("_net", 1)) if trips is None else str(trips))
    if beside == path or not beside.is_file():
        where = "" if beside == path else f" as {beside.name}"
        raise InputError(f"its trips do not lie beside it{where}; name them with --set trips=FILE", net)
    return beside


def _parse(text: str, name: str, trips: object = None) -> Network:
    file = _TntpFile(text, name)
    if file.has("TOTAL OD FLOW"):
        raise InputError("these are the trips; give the '_net' file that lies beside them", name, 1)
    nodes = file.stated("NUMBER OF NODES")
    first_through = file.stated("FIRST THRU NODE") if file.has("FIRST THRU NODE") else 1
    arcs = _arcs(file, nodes)
    beside = _trips_file(name, trips)
    demands = _demands(_TntpFile(read_text(beside), str(beside)), nodes)
    used = sorted({value for each in arcs for value in (each.values["tail"], each.values["head"])})
    records = [Record({"id": node, "through": node >= first_through}, f"node {node}", name) for node in used]
    return Network(
        records, arcs, demands, Record({"problem": "convex-flow", "cost_function": "bpr"}, "", name)
    )


_START = re.compile(r"^\s*<NUMBER OF (ZONES|NODES|LINKS)>", re.IGNORECASE | re.MULTILINE)
FORMAT = Format("TNTP, as a user equilibrium", opens_with(_START), _parse, ("trips",))
