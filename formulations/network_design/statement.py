"""The problem in plain records, as read from a network. The solve and ``verify`` share only this."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

from formulations.common.capacity_modules import Module
from mipcallbacks.toolkit import Record


@dataclass(frozen=True)
class Arc:
    """A connection that can be opened and equipped with modules."""

    tail: Hashable
    head: Hashable
    fixed_cost: float
    capacity: float
    """Comes with opening."""
    unit_cost: float
    modules: tuple[Module, ...]
    id: Hashable = None


@dataclass(frozen=True)
class Demand:
    """An amount to route, and the limits on its paths."""

    source: Hashable
    target: Hashable
    amount: float
    id: Hashable = None
    max_hops: int | None = None
    paths: tuple[tuple[int, ...], ...] | None = None
    """The only ones that it may take, as arc positions."""
    unit_costs: tuple[float, ...] | None = None
    """By arc, in place of the arcs' own."""

    def __str__(self) -> str:
        name = "" if self.id is None else f" {self.id}"
        return f"demand{name} from {self.source} to {self.target}"


@dataclass(frozen=True)
class DesignStatement:
    """The network, the demands, and the variant of the problem."""

    problem: str
    nodes: tuple[Hashable, ...]
    arcs: tuple[Arc, ...]
    """As users call them. The layout and the methods call these *links*, and each direction of one an arc."""
    demands: tuple[Demand, ...]
    link_kind: str = "directed"
    """The users' field ``links``: whether an arc also works backwards, with its capacity each way
    (bidirected) or shared (undirected)."""
    capacities: str = "modular"
    """An arc takes any whole number of each module, at most one module (explicit), or any amount (linear)."""
    routing: str = "split"
    survivability: str = "none"
    constant_cost: float = 0.0
    """Paid whatever the design, for pre-installed capacity."""
    model: str = ""
    """The code of the SNDlib model, if the network was read under one."""
    note: str = ""
    """How a foreign file was interpreted."""

    def with_amounts(self, amounts: Mapping[int, float]) -> "DesignStatement":
        """The same problem with other amounts for the demands at these positions."""
        if not amounts:
            return self
        demands = (
            replace(demand, amount=amounts[position]) if position in amounts else demand
            for position, demand in enumerate(self.demands)
        )
        return replace(self, demands=tuple(demands))


def read_max_hops(record: Record) -> int | None:
    """A demand's hop limit, if it has one. Raises ``InputError`` unless it is a positive whole number."""
    if record.values.get("max_hops") is None:
        return None
    if (hops := record.number("max_hops", positive=True)) != int(hops):
        raise record.error(f"'max_hops' must be a whole number, not {hops:g}", "max_hops")
    return int(hops)
