"""What a tree means for a distribution feeder: switching, and its true loss and voltages.

With power in kW and the sources' voltage as 1, an arc's ``loss`` is its resistance, and ``reactance`` has
the same scale.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from copy import copy
from dataclasses import dataclass

import numpy as np

from mipcallbacks.toolkit import Ints, Network
from mipcallbacks.toolkit.graph import kernel

from .statement import TreeStatement

_MAX_SWEEPS = 200
"""A power flow that needs more counts as not converging."""
_CONVERGED = 1e-10
"""The sweeps end when no voltage, in per unit, moves by more. That is far below the digits reported."""
_COLLAPSED = 0.05
"""A voltage, in per unit, from which no sweep comes back."""


@kernel
def sweep(parent: Ints, impedance: np.ndarray, power: np.ndarray, voltage: np.ndarray) -> float:
    """One backward/forward sweep of an AC power flow. Returns the loss.

    It adds up the currents towards the sources, and then updates ``voltage`` outwards.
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
    """One radial configuration of a feeder, and how well it runs.

    Attributes:
        open: The arcs that are not in use, by id, or else counted from 1.
        loss: Σ r (P² + Q²) at nominal voltage, in kW: what is minimised.
        ac_loss: The true loss, by an AC sweep. None, like the next two, if the sweep does not converge.
        lowest_voltage: In per unit.
        lowest_voltage_at: The node that has it.
    """

    open: tuple[Hashable, ...]
    loss: float
    ac_loss: float | None
    lowest_voltage: float | None
    lowest_voltage_at: Hashable

    def __str__(self) -> str:
        if self.ac_loss is None:
            return f"loss {self.loss:.2f} kW; the AC sweep does not converge"
        lowest = f"lowest voltage {self.lowest_voltage:.4f} at {self.lowest_voltage_at}"
        return f"loss {self.loss:.2f} kW; by AC sweep {self.ac_loss:.2f} kW, {lowest}"


@dataclass(frozen=True)
class FeederReport:
    """What to switch, and what that changes. Arcs are named by id, or else counted from 1.

    Attributes:
        before: The feeder as given; None if that is not radial.
        after: The feeder with the solution's tree.
        to_open: The arcs that are closed as given, and not in the tree.
        to_close: The arcs of the tree that are open as given.
    """

    before: FeederState | None
    after: FeederState
    to_open: tuple[Hashable, ...]
    to_close: tuple[Hashable, ...]

    def summary(self) -> dict[str, str]:
        """Return a few labelled lines, for a terminal."""
        switches = {"Open": self.after.open, "To open": self.to_open, "To close": self.to_close}
        return {label: " ".join(map(str, arcs)) or "none" for label, arcs in switches.items()} | {
            "Before": str(self.before or "not radial as given"),
            "After": str(self.after),
            "Note": "objective and bound are for the simplified loss, at nominal voltage",
        }


class Feeder:
    """The electrical data of a network, which judge a tree after the solve and play no part in it."""

    def __init__(self, network: Network, statement: TreeStatement) -> None:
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
    def of(network: Network, statement: TreeStatement) -> "Feeder | None":
        """A network is a feeder if it says which arcs are closed."""
        return Feeder(network, statement) if any("closed" in arc.values for arc in network.arcs) else None

    def for_loads_of(self, statement: TreeStatement) -> "Feeder":
        """The same feeder under other loads."""
        other = copy(self)
        other._statement = statement
        return other

    def report(self, used: set[int]) -> FeederReport | None:
        """Compare the arcs at these positions with those closed as given. None if they are no tree."""
        if (after := self._power_flow(used)) is None:
            return None
        to_open, to_close = self._named(self.closed - used), self._named(used - self.closed)
        return FeederReport(self._power_flow(self.closed), after, to_open, to_close)

    def _named(self, positions: Iterable[int]) -> tuple[Hashable, ...]:
        return tuple(self._names[position] for position in sorted(positions))

    def _power_flow(self, closed: set[int]) -> FeederState | None:
        """With the arcs at these positions in use. None unless they feed each node exactly once."""
        if (lines := self._lines_from_the_sources(closed)) is None:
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
        for _ in range(_MAX_SWEEPS):
            before = voltage.copy()
            ac_loss = sweep(parent, impedance, power, voltage)
            sizes = np.abs(voltage)
            if not sizes.min() > _COLLAPSED:
                break
            if np.abs(voltage - before).max() < _CONVERGED:
                lowest = as_listed[sizes[as_listed].argmin()]
                return FeederState(opened, loss, ac_loss, float(sizes[lowest]), nodes[lowest])
        return FeederState(opened, loss, None, None, None)

    def _lines_from_the_sources(self, closed: set[int]) -> list[tuple[Hashable, Hashable, complex]] | None:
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
