"""What a user hands to ``solve``: separators, heuristics, and when to call them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral, Real
from typing import Any

from .errors import InputError
from .labels.containers import require_unspent, reusable


def _require_non_negative(options: "Schedule | WarmUp") -> None:
    for option in fields(options):
        value = getattr(options, option.name)
        kind, words = (Integral, "whole number") if option.type is int else (Real, "number")
        if not isinstance(value, kind) or not float(value) >= 0:
            raise InputError(f"{type(options).__name__}.{option.name} must be a {words} >= 0, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """When a plugin sees fractional points, and how many of its cuts are kept there."""

    root_rounds: int = 50
    """Calls at the root node."""
    node_rounds: int = 1
    """Calls at any other node that is due; 0 keeps the plugin to the root."""
    first_nodes: int = 200
    """Every node is due until this many have been explored."""
    every: int = 10
    """After that, one node in this many is due; 0 means none."""
    max_cuts: int = 50
    """Cuts kept per call, the most efficacious first."""
    min_efficacy: float = 1e-5
    """The least Euclidean distance by which a kept cut removes the point."""
    max_parallelism: float = 0.999
    """A cut is dropped if the cosine of its angle to a better one is above this."""

    def __post_init__(self) -> None:
        _require_non_negative(self)


@dataclass(frozen=True, kw_only=True)
class WarmUp:
    """A cutting-plane loop on the LP relaxation before the tree, stabilised by the in-out method."""

    rounds: int = 100
    weight: float = 0.5
    """Separate at ``weight * LP point + (1 - weight) * stabiliser``; 1 is Kelley's method."""
    drift: float = 0.0
    """The share of its way to the LP point that the stabiliser goes each round."""
    patience: int = 5
    """Rounds without a better bound before the stabiliser is dropped, and again before the loop ends."""
    min_progress: float = 1e-5
    """The relative gain that counts as a better bound."""
    keep_slack: float = 0.01
    """A row goes on to the model if the last LP point is within this distance of it."""

    def __post_init__(self) -> None:
        _require_non_negative(self)
        if self.drift > 1:
            raise InputError(f"WarmUp.drift must lie in [0, 1], not {self.drift!r}")
        if not 0 < self.weight <= 1:
            raise InputError(f"WarmUp.weight must lie in (0, 1], not {self.weight!r}")


def _require(plugin: object, function: object, schedule: object) -> None:
    kind = type(plugin).__name__
    if not callable(function):
        raise InputError(f"{kind} takes the variables and then a function, not {type(function).__name__}")
    if not isinstance(schedule, Schedule):
        raise InputError(f"{kind} takes a Schedule to say when it sees fractional points, not {schedule!r}")


@dataclass(frozen=True, eq=False)
class Lazy:
    """Rows that must hold. ``separate(value)`` sees every candidate and returns the rows that it breaks.

    With ``fractional=True`` or a ``Schedule`` it is also tried at fractional points.
    """

    variables: Any
    separate: Callable[[Any], Any]
    _: KW_ONLY
    fractional: bool | Schedule = False
    name: str | None = None

    def __post_init__(self) -> None:
        _require(self, self.separate, self.schedule or Schedule())
        object.__setattr__(self, "variables", reusable(self.variables))

    @property
    def schedule(self) -> Schedule | None:
        return Schedule() if self.fractional is True else self.fractional or None


@dataclass(frozen=True, eq=False)
class UserCuts:
    """Rows that only tighten: they must remove no feasible solution. Tried at fractional points."""

    variables: Any
    separate: Callable[[Any], Any]
    _: KW_ONLY
    schedule: Schedule = Schedule()
    name: str | None = None

    def __post_init__(self) -> None:
        _require(self, self.separate, self.schedule)
        object.__setattr__(self, "variables", reusable(self.variables))


@dataclass(frozen=True, eq=False)
class Heuristic:
    """``propose(value)`` turns a point into values for ``variables``, or returns None.

    It sees fractional points on its schedule. A proposal is completed over the model's other variables
    and checked against the rows and every ``Lazy`` plugin, so a wrong one costs only time.
    """

    variables: Any
    propose: Callable[[Any], Any]
    _: KW_ONLY
    schedule: Schedule = Schedule(root_rounds=3, first_nodes=10, every=50)
    repair: bool = True
    """Also call it with each candidate that a ``Lazy`` plugin rejects."""
    at_start: bool = False
    """Also call it before any LP is solved, with every variable as near to 0 as its bounds allow."""
    name: str | None = None

    def __post_init__(self) -> None:
        _require(self, self.propose, self.schedule)
        object.__setattr__(self, "variables", reusable(self.variables))


Plugin = Lazy | UserCuts | Heuristic


def listed_plugins(plugins: Plugin | Iterable[Plugin]) -> list[Plugin]:
    if isinstance(plugins, Mapping) and not all(isinstance(key, Plugin) for key in plugins):
        raise InputError("the plugins are a mapping; give its .values(), and name each with name=")
    require_unspent(plugins, "plugins")
    return list(plugins) if isinstance(plugins, Iterable) else [plugins]
