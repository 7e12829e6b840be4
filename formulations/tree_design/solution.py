"""A tree with its flows."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from mipcallbacks.toolkit import Panel, Solution, Stroke

from .feeder import FeederReport


class TreeArc(NamedTuple):
    arc: int
    """Its position among the problem's arcs."""
    tail: Hashable
    """The end nearer the source, also where a reversible arc lists them the other way."""
    head: Hashable
    flow: float
    reactive_flow: float
    id: Hashable = None

    def plain(self) -> dict[str, Any]:
        """As JSON would hold it."""
        arc, tail, head, flow, reactive_flow, id_ = self
        values = {"arc": arc, "tail": tail, "head": head, "flow": flow, "reactive_flow": reactive_flow}
        return values if id_ is None else values | {"id": id_}


def tree_panel(
    arcs: Sequence[TreeArc], kind: Callable[[TreeArc], str] = lambda _: "", title: str = ""
) -> Panel:
    fed = {arc.head for arc in arcs}
    sources = list(dict.fromkeys(arc.tail for arc in arcs if arc.tail not in fed))
    strokes = [Stroke(arc.tail, arc.head, abs(arc.flow), kind=kind(arc)) for arc in arcs]
    return Panel(strokes, "flow", sources, title, is_directed=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class TreeSolution(Solution):
    """``arcs`` is in the problem's order, and empty if no tree was found."""

    arcs: tuple[TreeArc, ...] = field(default=(), repr=False)
    cost: float | None = None
    investment: float | None = None
    """The fixed costs, which are part of ``cost``."""
    feeder: FeederReport | None = field(default=None, repr=False)
    """If the network says which of its arcs are closed."""

    def summary(self) -> dict[str, str]:
        if self.cost is None or self.investment is None:
            return {}
        if self.feeder is not None:
            return self.feeder.summary()
        return {"Cost": f"{self.investment:.12g} to build, {self.cost - self.investment:.12g} for the flows"}

    def table(self) -> list[dict[str, Any]]:
        if self.feeder is not None:
            return []  # the switches in the summary say it all
        is_reactive = any(arc.reactive_flow for arc in self.arcs)
        return [
            {"arc": f"{arc.tail} - {arc.head}", "flow": arc.flow}
            | ({"reactive": arc.reactive_flow} if is_reactive else {})
            for arc in self.arcs
        ]

    def _panels(self) -> list[Panel]:
        if self.feeder is None or self.network is None:
            return [tree_panel(self.arcs)]
        closed, lines = {arc.arc for arc in self.arcs}, enumerate(self.network.arcs)
        switches = [
            Stroke(line.node("tail"), line.node("head"), 0, None, "open switch", True)
            for k, line in lines
            if k not in closed
        ]
        panel = tree_panel(self.arcs)
        return [panel._replace(strokes=[*panel.strokes, *switches])]

    def answer(self) -> dict[str, Any] | None:
        if self.cost is None:
            return None
        arcs = list(map(TreeArc.plain, self.arcs))
        feeder = {} if self.feeder is None else {"feeder": asdict(self.feeder)}
        return {
            "cost": self.cost,
            "investment": self.investment,
            "embedded": self.embedded,
            **feeder,
            "arcs": arcs,
        }
