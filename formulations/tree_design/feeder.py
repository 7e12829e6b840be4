"""What a tree means for a distribution feeder: switching, and its true loss and voltages.

With power in kW and the sources' voltage as 1, an arc's ``loss`` is its resistance, and ``reactance`` has
the same scale.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from mipcallbacks.graph.network import Network

from .statement import Statement

_SWEEPS = 200
_SETTLED = 1e-10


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
        power = {node: complex(*load) for node, load in self._statement.loads.items()}
        opened = self._named(set(range(len(self._names))) - closed)
        voltage: dict[Hashable, complex] = dict.fromkeys(power, 1.0)
        loss = self._sweep(lines, power, dict(voltage))
        voltage.update({root: self._voltage.get(root, 1.0) for root in self._statement.roots})
        for _ in range(_SWEEPS):
            before = dict(voltage)
            ac_loss = self._sweep(lines, power, voltage)
            lowest = min(voltage, key=lambda node: abs(voltage[node]))
            if not abs(voltage[lowest]) > 0.05:
                break
            if all(abs(voltage[node] - before[node]) < _SETTLED for node in voltage):
                return FeederState(opened, loss, ac_loss, abs(voltage[lowest]), lowest)
        return FeederState(opened, loss, None, None, None)

    @staticmethod
    def _sweep(
        lines: list[tuple[Hashable, Hashable, complex]],
        power: dict[Hashable, complex],
        voltage: dict[Hashable, complex],
    ) -> float:
        """Add up the currents towards the sources, then update the voltages outwards. Returns the loss."""
        current = {node: (load / voltage[node]).conjugate() for node, load in power.items()}
        for parent, node, _ in reversed(lines):
            current[parent] += current[node]
        for parent, node, impedance in lines:
            voltage[node] = voltage[parent] - impedance * current[node]
        return sum(impedance.real * abs(current[node]) ** 2 for _, node, impedance in lines)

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
