"""What a user hands to ``solve``: separators, heuristics, and when to call them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral, Real
from typing import Any

from .containers.kinds import require_unspent, reusable
from .context import PluginFunction
from .errors import InputError


def _require_non_negative(options: "Schedule | WarmUp") -> None:
    for option in fields(options):
        value = getattr(options, option.name)
        kind, words = (Integral, "whole number") if option.type is int else (Real, "number")
        if not isinstance(value, kind) or not float(value) >= 0:
            raise InputError(f"{type(options).__name__}.{option.name} must be a {words} >= 0, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """When a plugin sees fractional points, and how many of its cuts are kept there.

    It never limits the check of candidates.

    Args:
        root_rounds: Calls at the root node.
        node_rounds: Calls at any other node that is due; 0 keeps the plugin to the root.
        first_nodes: Every node is due until this many have been explored.
        every: After that, one node in this many is due; 0 means none.
        max_cuts: Cuts kept per call, the most efficacious first.
        min_efficacy: The least Euclidean distance by which a kept cut removes the point.
        max_parallelism: A cut is dropped if the cosine of its angle to a better one is above this.

    Raises:
        InputError: A value is negative or no number, or a count is not whole.
    """

    root_rounds: int = 50
    node_rounds: int = 1
    first_nodes: int = 200
    every: int = 10
    max_cuts: int = 50
    min_efficacy: float = 1e-5
    max_parallelism: float = 0.999

    def __post_init__(self) -> None:
        _require_non_negative(self)


@dataclass(frozen=True, kw_only=True)
class WarmUp:
    """A cutting-plane loop on the LP relaxation before the tree, stabilised by the in-out method.

    That method separates at a point between the LP's optimum and a second point, the *stabiliser*.

    Args:
        rounds: The most rounds of solving the LP and separating.
        weight: Separate at ``weight * LP point + (1 - weight) * stabiliser``; 1 is Kelley's method.
        drift: The share of its way to the LP point that the stabiliser goes each round.
        patience: Rounds without a better bound before the stabiliser is dropped, and again before the end.
        min_progress: The relative gain that counts as a better bound.
        keep_slack: A row goes on to the model if the last LP point is within this distance of it.

    Raises:
        InputError: A value is negative or no number, a count is not whole, ``weight`` is outside (0, 1], or
            ``drift`` is above 1.
    """

    rounds: int = 100
    weight: float = 0.5
    drift: float = 0.0
    patience: int = 5
    min_progress: float = 1e-5
    keep_slack: float = 0.01

    def __post_init__(self) -> None:
        _require_non_negative(self)
        if self.drift > 1:
            raise InputError(f"WarmUp.drift must lie in [0, 1], not {self.drift!r}")
        if not 0 < self.weight <= 1:
            raise InputError(f"WarmUp.weight must lie in (0, 1], not {self.weight!r}")


def _require_function_and_schedule(plugin: object, function: object, schedule: object) -> None:
    kind = type(plugin).__name__
    if not callable(function):
        raise InputError(f"{kind} takes the variables and then a function, not {type(function).__name__}")
    PluginFunction(function)  # refuses one that cannot be called with the values
    if not isinstance(schedule, Schedule):
        raise InputError(f"{kind} takes a Schedule to say when it sees fractional points, not {schedule!r}")


@dataclass(frozen=True, eq=False)
class Lazy:
    """Rows that must hold, and that are added only when a candidate solution breaks them.

    Args:
        variables: A mapping, Series, DataFrame, sequence or matrix of the model's variables, or a mapping
            of named groups of them.
        separate: Takes their values in the same form, with whole integers at a candidate. It yields ``Cut``
            objects or linear rows in the model's own API, or returns a list of them, one, or None. It must
            give a violated row every time that it sees an infeasible candidate. Rows that the point
            satisfies are ignored. A second parameter without a default gets a ``CallbackContext``.
        fractional: With True or a ``Schedule``, it is also tried at fractional points.
        name: Its key in the statistics; by default the function's name.

    Raises:
        InputError: ``separate`` is no such function, ``fractional`` is no flag or ``Schedule``, or
            ``variables`` is a generator that has been used up.
    """

    variables: Any
    separate: Callable[..., Any]
    _: KW_ONLY
    fractional: bool | Schedule = False
    name: str | None = None

    def __post_init__(self) -> None:
        _require_function_and_schedule(self, self.separate, self.schedule or Schedule())
        object.__setattr__(self, "variables", reusable(self.variables))

    @property
    def schedule(self) -> Schedule | None:
        """When it sees fractional points; None if it sees only candidates."""
        if self.fractional is True:
            return Schedule()
        return self.fractional or None


@dataclass(frozen=True, eq=False)
class UserCuts:
    """Rows that only tighten the relaxation: they must remove no feasible solution.

    Args:
        variables: A mapping, Series, DataFrame, sequence or matrix of the model's variables, or a mapping
            of named groups of them.
        separate: Takes their values at a fractional point, in the same form. It gives rows as that of
            ``Lazy`` does. A second parameter without a default gets a ``CallbackContext``.
        schedule: When it is called, and which of its cuts are kept.
        name: Its key in the statistics; by default the function's name.

    Raises:
        InputError: ``separate`` is no such function, ``schedule`` is no ``Schedule``, or ``variables`` is a
            generator that has been used up.
    """

    variables: Any
    separate: Callable[..., Any]
    _: KW_ONLY
    schedule: Schedule = Schedule()
    name: str | None = None

    def __post_init__(self) -> None:
        _require_function_and_schedule(self, self.separate, self.schedule)
        object.__setattr__(self, "variables", reusable(self.variables))


@dataclass(frozen=True, eq=False)
class Heuristic:
    """Turns a point of the search into a proposal for a solution.

    A proposal is completed over the model's other variables and checked against the rows and every ``Lazy``
    plugin, so a wrong one costs only time.

    Args:
        variables: A mapping, Series, DataFrame, sequence or matrix of the model's variables, or a mapping
            of named groups of them.
        propose: Takes their values in the same form, and returns values for them, or None. Keys that a
            mapping leaves out count as 0. A second parameter without a default gets a ``CallbackContext``.
        schedule: When it sees fractional points.
        repair: Also call it with each candidate that a ``Lazy`` plugin rejects.
        at_start: Also call it before any LP is solved, with every variable as near to 0 as its bounds allow.
        name: Its key in the statistics; by default the function's name.

    Raises:
        InputError: ``propose`` is no such function, ``schedule`` is no ``Schedule``, or ``variables`` is a
            generator that has been used up.
    """

    variables: Any
    propose: Callable[..., Any]
    _: KW_ONLY
    schedule: Schedule = Schedule(root_rounds=3, first_nodes=10, every=50)
    repair: bool = True
    at_start: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        _require_function_and_schedule(self, self.propose, self.schedule)
        object.__setattr__(self, "variables", reusable(self.variables))


Plugin = Lazy | UserCuts | Heuristic


def listed_plugins(plugins: Any) -> list[Any]:
    """A user's ``plugins`` argument, which may be a single one or any collection, as a list."""
    if isinstance(plugins, Mapping) and not all(isinstance(key, Plugin) for key in plugins):
        raise InputError("the plugins are a mapping; give its .values(), and name each with name=")
    require_unspent(plugins, "plugins")
    return list(plugins) if isinstance(plugins, Iterable) else [plugins]
