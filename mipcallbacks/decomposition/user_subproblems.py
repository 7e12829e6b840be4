"""Subproblems that a user gives by hand, in the argument ``blocks`` of ``benders``."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

from mipcallbacks.core.containers.kinds import is_labelled, is_series, require_unspent, reusable
from mipcallbacks.core.errors import InputError


def _require_probability(value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"a probability must be a finite number >= 0, not {value!r}")


@dataclass(frozen=True, eq=False)
class Scenario:
    """A second-stage model: one scenario's recourse problem in a two-stage stochastic programme.

    Args:
        model: In any form that ``benders`` takes, and with the same sense as the first stage. It is
            read when ``benders`` is called, so each scenario needs its own.
        link: Pairs, or a mapping, of a first-stage variable and its stand-in: its copy in ``model``. A
            stand-in always takes the first-stage value, whatever its own type and bounds. A pair may also
            hold two collections, which are matched by key if they have the same keys, and otherwise in order.
        probability: The weight of the model's objective. The weights need not add up to 1.

    Raises:
        InputError: ``link`` does not hold pairs, or ``probability`` is not a finite number >= 0.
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
            pairs = tuple((original, copy) for original, copy in given)
        except (TypeError, ValueError):
            raise InputError(expected) from None
        for pair in given:
            if isinstance(pair, Mapping | set | frozenset | str):
                raise InputError(f"{expected}, and a {type(pair).__name__} is no pair")
        pairs = tuple((reusable(original), reusable(copy)) for original, copy in pairs)
        object.__setattr__(self, "link", pairs)


@dataclass(frozen=True, eq=False)
class Oracle:
    """A term of the objective, given by a function of master variables: convex, or concave if you maximise.

    Args:
        variables: One master variable or a collection of them.
        evaluate: Takes their values, as a plugin does, at any point within their bounds, fractional ones too.
            It returns ``(objective, subgradient)``, with the subgradient in the form of the values, which
            gives an optimality cut. Outside its domain it returns feasibility cuts: one or more ``Cut``
            objects that remove the point.
        probability: The term's weight in the objective.
        bound: A value that the function never beats, if you know one.

    Raises:
        InputError: ``evaluate`` is not callable, ``probability`` is not a finite number >= 0, or ``bound``
            is not a number.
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
