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

_TAG = re.compile(r"<([^<>]*)>(.*)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COLUMNS = ("tail", "head", "capacity", "length", "free-flow time", "B", "power")


class _File:
    def __init__(self, text: str, name: str) -> None:
        self.name, self._tags, self._body = name, dict[str, tuple[int, str]](), list[tuple[int, str]]()
        for self.line, content in enumerate(text.rstrip().split("\n"), 1):
            if tag := _TAG.match(content := content.partition("~")[0].strip()):
                self._tags[" ".join(tag[1].upper().split())] = self.line, tag[2].strip()
            elif content:
                self._body.append((self.line, content))

    def has(self, tag: str) -> bool:
        return tag in self._tags

    def stated(self, tag: str) -> float:
        if tag not in self._tags:
            raise InputError(f"<{tag}> is missing; is the file cut short?", self.name, 1)
        self.line, word = self._tags[tag]
        return self.number(word, f"<{tag}>")

    def lines(self) -> Iterator[str]:
        for line, content in self._body:
            self.line = line
            yield content

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.name, self.line)

    def number(self, word: str, what: str) -> float:
        if not _NUMBER.fullmatch(word := word.strip()) or not 0 <= float(word) < math.inf:
            hint = "; write decimals with a point" * ("," in word)
            raise self.error(f"{what} must be a number >= 0, not {word!r}{hint}")
        return float(word)

    def node(self, word: str, what: str, nodes: float) -> int:
        if not 1 <= (value := self.number(word, what)) <= nodes or value != int(value):
            raise self.error(f"{what} must be a node from 1 to {nodes:g}, not {word.strip()}")
        return int(value)

    def record(self, label: str, **values: Any) -> Record:
        line = self.line
        return Record(values, label, self.name, lambda _: line)


def _arcs(file: _File, nodes: float) -> list[Record]:
    arcs, promised = list[Record](), file.stated("NUMBER OF LINKS")
    for content in file.lines():
        if not content.endswith(";") or len(words := content[:-1].split()) < len(_COLUMNS):
            raise file.error(f"a link needs its {', '.join(_COLUMNS)}, and a ';' at the end")
        tail, head = (file.node(words[k], f"the {_COLUMNS[k]}", nodes) for k in range(2))
        capacity, _, cost, alpha, power = (file.number(words[k], f"the {_COLUMNS[k]}") for k in range(2, 7))
        if not capacity and alpha:
            raise file.error("the capacity must be positive, unless B is 0")
        data = {"capacity": capacity or 1.0, "cost": cost, "alpha": alpha, "power": power}
        arcs.append(file.record(f"link {len(arcs) + 1}", tail=tail, head=head, **data))
    if len(arcs) != promised:
        raise file.error(f"it promises {promised:g} links, but has {len(arcs)}; is the file cut short?")
    return arcs


def _demands(file: _File, nodes: float) -> list[Record]:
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
    if not math.isclose(total, promised, rel_tol=1e-4):
        raise file.error(
            f"the trips add up to {total:.12g}, not to the stated {promised:.12g}; is the file cut short?"
        )
    return demands


def _parse(text: str, name: str, trips: object = None) -> Network:
    file, path = _File(text, name), Path(name)
    if file.has("TOTAL OD FLOW"):
        raise InputError("these are the trips; give the '_net' file that lies beside them", name, 1)
    nodes = file.stated("NUMBER OF NODES")
    first_through = file.stated("FIRST THRU NODE") if file.has("FIRST THRU NODE") else 1
    arcs = _arcs(file, nodes)
    beside = path.parent / ("_trips".join(path.name.rsplit("_net", 1)) if trips is None else str(trips))
    if beside == path or not beside.is_file():
        where = "" if beside == path else f" as {beside.name}"
        raise InputError(f"its trips do not lie beside it{where}; name them with --set trips=FILE", name)
    demands = _demands(_File(read_text(beside), str(beside)), nodes)
    used = sorted({value for each in arcs for value in (each.values["tail"], each.values["head"])})
    records = [Record({"id": node, "through": node >= first_through}, f"node {node}", name) for node in used]
    return Network(
        records, arcs, demands, Record({"problem": "convex-flow", "cost_function": "bpr"}, "", name)
    )


_START = re.compile(r"^\s*<NUMBER OF (ZONES|NODES|LINKS)>", re.IGNORECASE | re.MULTILINE)
FORMAT = Format(
    "TNTP, as a user equilibrium", lambda text: bool(_START.search(text[:4000])), _parse, ("trips",)
)
