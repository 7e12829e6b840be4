"""What a separator or heuristic is told about the search, and how its function asks for that."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import MethodType
from typing import Any

from .errors import InputError

_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
_MOST_DECORATORS = 100
"""A chain of ``__wrapped__`` can be a cycle."""


@dataclass(frozen=True, kw_only=True, slots=True)
class CallbackContext:
    """Where the search stands when a plugin is called.

    A separator or heuristic gets it if it has a second parameter without a default, as in
    ``def separate(value, context)``. Values are in the model's own sense and units, constant included.

    Attributes:
        is_candidate: The point is a candidate solution, with whole integers.
        is_fractional: The point comes from a relaxation. A heuristic's call ``at_start`` is neither.
        is_root: The current tree has not branched yet, or there is no tree yet.
        nodes: How many the solve has explored, in all its trees.
        incumbent: The objective of the best solution so far, or None.
        bound: No solution is better than this. Infinite if nothing is known.
    """

    is_candidate: bool = False
    is_fractional: bool = False
    is_root: bool = True
    nodes: int = 0
    incumbent: float | None = None
    bound: float = -math.inf


class PluginFunction:
    """A user's separator or heuristic, to be called with the values and a context whether it asks or not.

    Raises:
        InputError: It can take neither the values alone nor the values and the context.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, signatures = function, _signatures(function)
        # A decorator that takes anything may itself supply a second argument, so only the name tells.
        is_named = bool(signatures) and "context" in signatures[-1].parameters
        needs_more = not _accept(signatures if is_named else signatures[:1], None)
        by_position = needs_more and _accept(signatures, None, None)
        self._by_keyword = needs_more and not by_position and _accept(signatures, None, context=None)
        self.asks = by_position or self._by_keyword
        """Whether it wants the context."""
        # Only the outermost signature can refuse: a decorator may supply what the function inside it needs.
        if not self.asks and not _accept(signatures[:1], None):
            name = getattr(function, "__name__", type(function).__name__)
            raise InputError(
                f"a plugin's function takes (value) or (value, context), but {name} takes {signatures[0]}; "
                "give any other parameter a default, or bind it with functools.partial"
            )

    def __call__(self, value: Any, context: CallbackContext | None) -> Any:
        if not self.asks:
            return self._function(value)
        return self._function(value, context=context) if self._by_keyword else self._function(value, context)

    def stand_in(self, wrapper: Callable[..., Any]) -> Callable[..., Any]:
        """A ``wrapper(value, context=None)`` of this function, made to ask for the context if this does."""
        return partial(_asking, wrapper) if self.asks else wrapper


def _asking(wrapper: Callable[..., Any], value: Any, context: CallbackContext) -> Any:
    return wrapper(value, context)


def _accept(signatures: list[inspect.Signature], *arguments: None, **keywords: None) -> bool:
    try:
        for signature in signatures:
            signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _signatures(function: Any) -> list[inspect.Signature]:
    """Its own, and those of the functions to which decorators pass its arguments on, as far as readable.

    ``inspect`` would go straight to the innermost, past a decorator that takes other arguments than that.
    """
    signatures = []
    for _ in range(_MOST_DECORATORS):
        try:
            signature = inspect.signature(function, follow_wrapped=False)
        except (TypeError, ValueError):  # compiled code
            pass
        else:
            signatures.append(signature)
            passes_on = any(each.kind in _VARIADIC for each in signature.parameters.values())
            if not passes_on or not _accept([signature], None):
                break
        if (function := _undecorated(function)) is None:
            break
    return signatures


def _undecorated(function: Any) -> Any:
    """The same callable without its outermost decorator, or None if it has none."""
    if isinstance(function, MethodType):
        inner = _undecorated(function.__func__)
        return None if inner is None else MethodType(inner, function.__self__)
    if isinstance(function, partial):
        inner = _undecorated(function.func)
        return None if inner is None else partial(inner, *function.args, **function.keywords)
    if callable(inner := getattr(function, "__wrapped__", None)):
        return inner
    return _undecorated(function.__call__) if isinstance(function.__call__, MethodType) else None
