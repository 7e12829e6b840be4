"""What a tree means for a distribution feeder: switching, and its true loss and voltages.

With power in kW and the sources' voltage as 1, an arc's ``loss`` is its resistance, and ``reactance`` has
the same scale.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from mipcallbacks.toolkit import Ints, Network
from mipcallbacks.toolkit.graph import kernel

from .statement import Statement

_SWEEPS = 200
_SETTLED = 1e-10
_COLLAPSED = 0.05
"""A voltage, in per unit, from which no sweep comes back."""


@kernel
def sweep(parent: Ints, impedance: np.ndarray, power: np.ndarray, voltage: np.ndarray) -> float:
    """Add up the currents towards the sources, then update the voltages outwards. Returns the loss.

    The sources come first among the nodes, and line k feeds the k-th of the others from an earlier node.
    """
    current, roots, loss = np.empty_like(power), len(power) - len(parent), 0.0
    for node in range(len(power)):
        current[node] = (power[node] / voltage[node]).conjugate()
    for line in range(len(parent) - 1, -1, -1):
        current[parent[line]] += current[roots + line]
    for line in range(len(parent)):
        own = current[roots + line]
        voltage[roots + line] = voltage[parent[line]] - impedance[line] * own
        loss += impedance[line].real * (own.real**2 + own.imag**2)
    return loss


@dataclass(frozen=True)
class FeederState:
    open: tuple[Hashable, ...]
    """The arcs that are not in use, by id, or else counted from 1."""
    loss: float
    """Σ r (P² + Q²) at nominal voltage: what is minimised."""
    ac_loss: float | None
    """By an AC sweep. None, like the next two, if the voltages collapse."""
    lowest_voltage: float | None
    lowest_voltage_at: Hashable

    def __str__(self) -> str:
        if self.ac_loss is None:
            return f"loss {self.loss:.2f} kW; the AC sweep does not converge"
        lowest = f"lowest voltage {self.lowest_voltage:.4f} at {self.lowest_voltage_at}"
        return f"loss {self.loss:.2f} kW; by AC sweep {self.ac_loss:.2f} kW, {lowest}"


@dataclass(frozen=True)
class FeederReport:
    before: FeederState | None
    """As given; None if that is not radial."""
    after: FeederState
    to_open: tuple[Hashable, ...]
    to_close: tuple[Hashable, ...]

    def summary(self) -> dict[str, str]:
        switches = {"Open": self.after.open, "To open": self.to_open, "To close": self.to_close}
        return {label: " ".join(map(str, arcs)) or "none" for label, arcs in switches.items()} | {
            "Before": str(self.before or "not radial as given"),
            "After": str(self.after),
            "Note": "objective and bound are for the simplified loss, at nominal voltage",
        }


class Feeder:
    def __init__(self, network: Network, statement: Statement) -> None:
        self._statement = statement
        self._names = [
            position if arc.id is None else arc.id for position, arc in enumerate(statement.arcs, 1)
        ]
        self._impedance = [
            complex(arc.number("loss", 0), arc.number("reactance", 0, signed=True)) for arc in network.arcs
        ]
        self.closed = {position for position, arc in enumerate(network.arcs) if arc.flag("closed", False)}
        self._voltage = {node.node("id"): node.number("voltage", 1, positive=True) for node in network.nodes}

    @staticmethod
    def of(network: Network, statement: Statement) -> "Feeder | None":
        """A network is a feeder if it says which arcs are closed."""
        return Feeder(network, statement) if any("closed" in arc.values for arc in network.arcs) else None

    def report(self, used: set[int]) -> FeederReport | None:
        if (after := self._state(used)) is None:
            return None
        changes = self._named(self.closed - used), self._named(used - self.closed)
        return FeederReport(self._state(self.closed), after, *changes)

    def _named(self, positions: Iterable[int]) -> tuple[Hashable, ...]:
        return tuple(self._names[position] for position in sorted(positions))

    def _state(self, closed: set[int]) -> FeederState | None:
        if (lines := self._outwards(closed)) is None:
            return None
        statement, opened = self._statement, self._named(set(range(len(self._names))) - closed)
        nodes = [*statement.roots, *(node for _, node, _ in lines)]
        place, roots = {node: position for position, node in enumerate(nodes)}, len(statement.roots)
        parent = np.array([place[above] for above, _, _ in lines], np.int64)
        impedance = np.array([each for _, _, each in lines], complex)
        power = np.array([complex(*statement.loads[node]) for node in nodes])
        voltage = np.ones(len(nodes), complex)
        loss = sweep(parent, impedance, power, voltage.copy())
        voltage[:roots] = [self._voltage.get(root, 1.0) for root in statement.roots]
        as_listed = np.array([place[node] for node in statement.loads])  # ties go to the first of these
        for _ in range(_SWEEPS):
            before = voltage.copy()
            ac_loss = sweep(parent, impedance, power, voltage)
            sizes = np.abs(voltage)
            if not sizes.min() > _COLLAPSED:
                break
            if np.abs(voltage - before).max() < _SETTLED:
                lowest = as_listed[sizes[as_listed].argmin()]
                return FeederState(opened, loss, ac_loss, float(sizes[lowest]), nodes[lowest])
        return FeederState(opened, loss, None, None, None)

    def _outwards(self, closed: set[int]) -> list[tuple[Hashable, Hashable, complex]] | None:
        """The closed lines from the sources out, if they feed each node exactly once."""
        statement, around = self._statement, defaultdict(list)
        for position in sorted(closed):
            arc = statement.arcs[position]
            around[arc.tail].append((arc.head, position))
            around[arc.head].append((arc.tail, position))
        order, fed, lines = list(statement.roots), set(statement.roots), []
        for parent in order:
            for node, position in around[parent]:
                if node not in fed:
                    fed.add(node)
                    order.append(node)
                    lines.append((parent, node, self._impedance[position]))
        return lines if len(fed) == len(statement.loads) and len(lines) == len(closed) else None
