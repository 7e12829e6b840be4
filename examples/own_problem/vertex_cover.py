"""A problem of one's own: the cheapest nodes that touch every arc."""

from dataclasses import dataclass, replace

import pyscipopt

import mipcallbacks as mc
from mipcallbacks.extending import Network, Solution, Verification


@dataclass(frozen=True, kw_only=True, eq=False)
class Cover(Solution):
    nodes: list | None = None

    def answer(self):
        return None if self.nodes is None else {"nodes": self.nodes}


class VertexCover:
    methods = ("callback", "loop")

    def __init__(self, network):
        self._network = network = Network.of(network)
        listed = {node.node("id"): node.number("cost", 1) for node in network.nodes}
        self._cost = dict.fromkeys(network.node_numbers, 1.0) | listed
        self._arcs = [(arc.node("tail"), arc.node("head")) for arc in network.arcs]

    def describe(self):
        return f"vertex-cover: {len(self._cost)} nodes, {len(self._arcs)} arcs"

    def solve(self, *, method=None, **options):
        model = pyscipopt.Model()
        model.hideOutput()
        chosen = {node: model.addVar(vtype="B", obj=cost) for node, cost in self._cost.items()}

        def uncovered(value):
            return [mc.Cut([a, b], lower=1) for a, b in self._arcs if value[a] + value[b] < 0.5]

        result = mc.solve(model, [mc.Lazy(chosen, uncovered)], method=method or "callback", **options)
        cover = Cover.from_result(result, problem="vertex-cover", reading=self._network.reading)
        if result.objective is None:
            return cover
        cover = replace(cover, nodes=[node for node, value in result.value(chosen).items() if value])
        return replace(cover, verified=bool(self.verify(cover.to_dict())))

    def verify(self, saved):
        nodes = set((saved["answer"] or {}).get("nodes", ()))
        faults = [f"the arc from {a} to {b} is not covered" for a, b in self._arcs if not {a, b} & nodes]
        return Verification(sum(cost for node, cost in self._cost.items() if node in nodes), faults)
