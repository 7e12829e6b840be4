"""A user's own function as one of the methods: what it is given, and what is made of its answer."""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.result import Result, Status

from .held import Held, forget_solve, held_by, is_status_code
from .subjects import SOLVER_OF_PACKAGE, Form, Subject, package_of

Baseline = Callable[..., Any]
OWN_SOLVER = "its own"
"""In place of the solver that a baseline has used, if that is not known."""
_LIMITS = ("solver", "time_limit", "gap", "threads", "seed")
_OFFERED = (*_LIMITS, "plugins", "master", "blocks")
_WHAT_TO_RETURN = "return its objective value, or the Result of mc.solve"


class Answer(NamedTuple):
    """What a baseline has given, and how long it took."""

    said: Result | Held
    seconds: float
    solver: str
    is_maximising: bool | None
    """None if that is not known."""


def require_baseline(name: str, function: Any) -> None:
    """Raise ``InputError`` unless it is a function whose arguments can be given."""
    if not callable(function):
        raise InputError(f"the baseline {name!r} must be a function, not {type(function).__name__}")
    try:
        arguments, keywords = _arguments(function, None, dict.fromkeys(_OFFERED))
        inspect.signature(function).bind(*arguments, **keywords)
    except ValueError:  # it has no signature, and gets the model alone
        return
    except TypeError as error:
        offered = ", ".join(_OFFERED)
        raise InputError(
            f"the baseline {name!r} must take the model, and by name any of {offered}: {error}"
        ) from None


def run_baseline(
    function: Baseline, subject: Subject, limits: Mapping[str, Any], ready: Callable[[], object]
) -> Answer:
    """Time the call alone, as the building of the model is not timed for the other methods either."""
    model, is_problem = subject.model, subject.form is Form.PROBLEM
    parts = {"plugins": subject.plugins, "master": subject.arguments.get("master"), "blocks": subject.blocks}
    arguments, keywords = _arguments(function, model, {**limits, **parts})
    is_maximising = None if is_problem else _is_maximising(model)
    if not is_problem:
        forget_solve(model)
    ready()
    started = time.perf_counter()
    returned = function(*arguments, **keywords)
    seconds = time.perf_counter() - started
    if isinstance(returned, Result):
        return Answer(returned, seconds, returned.solver, is_maximising)
    solver = SOLVER_OF_PACKAGE.get(package_of(model) or "") or keywords.get("solver", OWN_SOLVER)
    return Answer(_said(returned, subject), seconds, solver, is_maximising)


def _arguments(
    function: Baseline, model: Any, offered: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """The model if there is a place for it, and those of ``offered`` that the function names."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return [model], {}
    named = [each.name for each in parameters if each.name in offered]
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        named += _LIMITS
    bound = getattr(function, "keywords", {})  # those of a functools.partial are the user's choice
    keywords = {name: offered[name] for name in named if name not in bound}
    first = parameters[0] if parameters else None
    if first is None or first.name in offered or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        return [], keywords | ({"model": model} if any(each.name == "model" for each in parameters) else {})
    return [model], keywords


def _is_maximising(model: Any) -> bool | None:
    from mipcallbacks.backends.catalogue import wrap

    with suppress(InputError):  # a baseline may take a model that we do not
        return wrap(model).is_maximising()
    return None


def _said(returned: Any, subject: Subject) -> Held:
    if isinstance(returned, np.ndarray) and returned.size == 1:
        returned = returned.item()
    is_number = isinstance(returned, Real) and not isinstance(returned, bool)
    if is_number and not is_status_code(returned, subject.model):
        if not math.isfinite(returned):
            raise InputError(f"the baseline has returned {returned}, which is no solution's objective")
        return Held(float(returned))
    given = "nothing" if returned is None else f"a {type(returned).__name__}"
    if subject.form is Form.PROBLEM or subject.scenarios or subject.has_oracle:
        raise InputError(f"the baseline has returned {given}; {_WHAT_TO_RETURN}")
    if (held := held_by(subject.model)).status is None:
        raise InputError(
            f"the baseline has returned {given}, and has left no solution in the model; {_WHAT_TO_RETURN}"
        )
    has_no_optimum = held.status in (Status.INFEASIBLE, Status.UNBOUNDED)
    return held._replace(objective=None) if has_no_optimum else held
