"""Which first-stage variable goes with which stand-in, when a link pairs two collections."""

from collections.abc import Mapping
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.labels.arrangement import NO_POSITIONS, Arrangement, are_crossed, members
from mipcallbacks.core.labels.containers import is_labelled, is_unordered, require_distinct


def paired(first: Any, second: Any) -> tuple[list[Any], list[Any]]:
    """The variables of both, matched by key if they have the same keys, and otherwise in order."""
    if is_unordered(first) or is_unordered(second):
        raise InputError(NO_POSITIONS)
    ones, others = list(members(first)), list(members(second))
    if len(ones) != len(others):
        raise InputError(f"a link pairs {len(ones)} variables with {len(others)}")
    if len(ones) < 2:
        return ones, others
    if _has_labels(first) and _has_labels(second):
        one, other = Arrangement.of(first), Arrangement.of(second)
        if one.keys != other.keys and set(one.keys) == set(other.keys):
            require_distinct(one.keys, "a link")
            return _each_paired(one.variables, [other.variables[k] for k in other.positions(one.keys)])
    if are_crossed(shape := _shape(first), other_shape := _shape(second)):
        raise InputError(f"a link pairs variables in the shape {shape} with some in the shape {other_shape}")
    parts, other_parts = _parts(first), _parts(second)
    if parts and list(map(_count, parts)) == list(map(_count, other_parts)):
        return _each_paired(parts, other_parts)
    if any(map(is_unordered, parts + other_parts)):
        raise InputError(NO_POSITIONS)
    return ones, others


def _each_paired(firsts: list[Any], seconds: list[Any]) -> tuple[list[Any], list[Any]]:
    pairs = [paired(first, second) for first, second in zip(firsts, seconds, strict=True)]
    return [each for ones, _ in pairs for each in ones], [each for _, others in pairs for each in others]


def _has_labels(variables: Any) -> bool:
    return isinstance(variables, Mapping) or is_labelled(variables)


def _parts(variables: Any) -> list[Any]:
    if isinstance(variables, Mapping):
        return list(variables.values())
    return list(variables) if isinstance(variables, list | tuple) else []


def _count(variables: Any) -> int:
    return sum(1 for _ in members(variables))


def _shape(variables: Any) -> tuple[int, ...]:
    try:
        return Arrangement.of(variables).shape
    except InputError:  # no matrix
        return ()
