"""Blocks that a user gives by hand."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.labels.containers import is_labelled, is_series, require_unspent, reusable


def _require_probability(value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"a probability must be a finite number >= 0, not {value!r}")


@dataclass(frozen=True, eq=False)
class Scenario:
    """A second-stage model, whose objective counts ``probability`` times.

    ``link`` holds pairs of a first-stage variable and its stand-in in ``model``. A stand-in always takes
    its partner's value, whatever its own type and bounds.
    """

    model: Any
    link: Iterable[tuple[Any, Any]] | Mapping[Any, Any]
    probability: float = 1.0

    def __post_init__(self) -> None:
        _require_probability(self.probability)
        expected = "link takes pairs of a first-stage variable and its stand-in"
        require_unspent(self.link, "links")
        if is_labelled(self.link) and not is_series(self.link):
            raise InputError(f"{expected}, not a DataFrame; zip two of its columns")
        try:
            given = list(self.link.items() if isinstance(self.link, Mapping) else self.link)
            pairs = tuple((first, stand_in) for first, stand_in in given)
        except (TypeError, ValueError):
            raise InputError(expected) from None
        for pair in given:
            if isinstance(pair, Mapping | set | frozenset | str):
                raise InputError(f"{expected}, and a {type(pair).__name__} is no pair")
        pairs = tuple((reusable(first), reusable(stand_in)) for first, stand_in in pairs)
        object.__setattr__(self, "link", pairs)


@dataclass(frozen=True, eq=False)
class Oracle:
    """A term of the objective, given by a function of master variables: convex, or concave if you maximise.

    ``evaluate(value)`` returns ``(objective, subgradient)``, with the subgradient in the form of ``value``.
    Outside its domain it returns one or more ``Cut`` objects that remove the point. It also sees fractional
    points. ``bound`` is a value that the function never beats, if you know one.
    """

    variables: Any
    evaluate: Callable[[Any], Any]
    probability: float = 1.0
    _: KW_ONLY
    bound: float | None = None

    def __post_init__(self) -> None:
        _require_probability(self.probability)
        if not callable(self.evaluate):
            raise InputError(f"Oracle takes the variables and then a function, not {self.evaluate!r}")
        object.__setattr__(self, "variables", reusable(self.variables))
        if self.bound is not None and (not isinstance(self.bound, Real) or math.isnan(self.bound)):
            raise InputError(f"an Oracle's bound must be a number, not {self.bound!r}")
