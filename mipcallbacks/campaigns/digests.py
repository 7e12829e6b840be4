"""Digests of models and functions, by which a resumed campaign notices that one has changed."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from .subjects import package_of

_DIGITS = 16
"""A digest is part of each run's key, so this must stay as it is."""
_DEPTH = 12
"""Of containers, closures and calls. It ends a cycle too."""


def digest_of_bytes(data: bytes) -> str:
    """In hexadecimal digits."""
    return hashlib.sha256(data).hexdigest()[:_DIGITS]


def digest(*values: Any) -> str:
    """Of plain data, and of functions with the plain data that they name. Other objects count by their type.

    Unlike a pickle, it does not change with a function's line numbers, or from one process to the next.
    """
    return _Digester().of(values, _DEPTH)


class _Digester:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}
        """By id, with the value itself, so that no other takes its id."""

    def of(self, value: Any, depth: int) -> str:
        if value is None or isinstance(value, int | float | str | bytes | np.generic):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return digest_of_bytes(repr(value.shape).encode() + value.tobytes())
        if id(value) not in self._known:
            self._known[id(value)] = value, ""
            parts = [self.of(part, depth - 1) for part in _parts(value)] if depth else []
            if isinstance(value, set | frozenset):
                parts.sort()
            self._known[id(value)] = value, digest_of_bytes(repr([type(value).__name__, *parts]).encode())
        return self._known[id(value)][1]


def _parts(value: Any) -> Iterator[Any]:
    if package_of(value) is not None or isinstance(value, type):
        return
    if isinstance(value, dict):
        yield from (part for item in value.items() for part in item)
    elif isinstance(value, list | tuple | set | frozenset):
        yield from value
    elif isinstance(value, FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif is_dataclass(value):
        yield from (getattr(value, each.name, None) for each in fields(value))
    elif isinstance(call := getattr(type(value), "__call__", None), FunctionType):  # noqa: B004
        yield from (call, getattr(value, "__dict__", None))


def _function_parts(function: FunctionType) -> Iterator[Any]:
    """Functions of other modules that it calls are left out: they are libraries, as a rule."""
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # the variable has no value yet
            continue
    for name in _names(function.__code__):
        named = function.__globals__.get(name)
        if not callable(named) or getattr(named, "__module__", None) == function.__module__:
            yield named


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
