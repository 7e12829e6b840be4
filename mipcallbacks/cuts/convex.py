"""Plugins for convex costs of one argument each."""

import math
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Ints
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.labels.containers import are_positions, is_series, labels_of
from mipcallbacks.core.plugins import Lazy, Schedule
from mipcallbacks.separators.perspective import PerspectiveSeparator

from .curves import UserCurves
from .keyed import Keyed

_EVERYWHERE = (-math.inf, math.inf)


def tangents(
    cost: Any, argument: Any, function: Any, derivative: Any = None, *, domain: tuple[Any, Any] = _EVERYWHERE
) -> Lazy:
    """Require cost ≥ function(argument), key by key, through the tangents of a convex function.

    Args:
        cost: A variable, or a collection of them.
        argument: Likewise, with the same keys.
        function: From a float to a float: one for all keys, or a collection with one for each.
        derivative: Likewise; at a kink, any subgradient. Without it, lines come from values alone.
        domain: The least and greatest argument, each a number or one for each key. The function is called
            only there and needs to be convex only there. Your model must keep the argument within it.
    """
    return _plugin("tangents", function, derivative, domain, cost=cost, argument=argument)


def perspective(
    cost: Any,
    argument: Any,
    switch: Any,
    function: Any,
    derivative: Any = None,
    *,
    domain: tuple[Any, Any] = _EVERYWHERE,
) -> Lazy:
    """Require cost ≥ function(argument) where the binary ``switch`` is 1, and cost ≥ 0 where it is 0.

    Your model must force the argument to 0 where the switch is 0. ``domain`` is the argument's range where
    it is 1. The rest is as for ``tangents``, whose relaxation is much weaker.
    """
    return _plugin("perspective", function, derivative, domain, cost=cost, argument=argument, switch=switch)


def _plugin(name: str, function: Any, derivative: Any, domain: Any, **given: Any) -> Lazy:
    if labelled := [labels_of(part) for part in given.values() if is_series(part)]:
        given = {role: _beside(labelled, part, role) for role, part in given.items()}
        function = _beside(labelled, function, "function")
        derivative = _beside(labelled, derivative, "derivative")
        if isinstance(domain, tuple | list):
            domain = [_beside(labelled, side, "domain") for side in domain]
    parts = {role: Keyed.of(variables) for role, variables in given.items()}
    keys = parts["cost"].labels
    columns: list[Ints] = []
    for role, part in parts.items():
        position = {key: place for place, key in enumerate(part.labels)}
        if odd := [key for key in keys if key not in position] or list(position.keys() - keys):
            raise InputError(f"cost and {role} must have the same keys, but only one of them has {odd[0]!r}")
        columns.append(np.array([position[key] for key in keys], dtype=np.int64) + len(columns) * len(keys))
    curves = UserCurves(keys, function, derivative, domain)
    switch = columns[2] if "switch" in parts else None
    separator = PerspectiveSeparator(curves.lines, columns[0], columns[1], switch, curves.lower, curves.upper)
    # No row says anything about another term, so none should crowd out another.
    schedule = Schedule(max_cuts=max(len(keys), 50))
    return Lazy(Keyed.joined(**parts), separator, fractional=schedule, name=name)


def _beside(labelled: list[list[Any]], data: Any, name: str) -> Any:
    """A plain sequence beside Series of variables follows their order, and so takes their labels."""
    labels = labelled[0]
    is_sequence = isinstance(data, list | tuple | range) or (
        hasattr(data, "tolist") and not is_series(data) and getattr(data, "ndim", 0) == 1
    )
    if not is_sequence or len(data) != len(labels):
        return data
    is_shuffled = set(labels) == set(range(len(labels))) and not are_positions(labels)
    if is_shuffled or any(other != labels for other in labelled):
        raise InputError(f"{name} has no labels, and those of the Series leave its order open; give a Series")
    return dict(zip(labels, data.tolist() if hasattr(data, "tolist") else data, strict=True))
