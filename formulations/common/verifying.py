"""Reading an answer that may be damaged, for the problems' ``verify``."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from mipcallbacks.toolkit import Verification

_LARGEST = 1e100
"""Sums and products of smaller numbers stay finite."""
_ROUNDING = 1e-9
"""The relative difference between two orders of summing the same numbers."""


class Rejected(Exception):
    """A fault after which the rest cannot be checked."""


def verdict(saved: Mapping[str, Any], check: Callable[[Mapping[str, Any]], Verification]) -> Verification:
    """Run ``check`` on the saved answer. A missing answer and ``Rejected`` become faults."""
    answer = saved.get("answer")
    if not isinstance(answer, Mapping):
        return Verification(None, [f"it holds no answer to check; its status is {saved.get('status')!r}"])
    try:
        return check(answer)
    except Rejected as fault:
        return Verification(None, [str(fault)])


def listed(record: Mapping[str, Any], name: str, label: str) -> Sequence[Any]:
    """A field that must be a list. ``label`` names the record in the fault."""
    values = record.get(name)
    if not isinstance(values, list | tuple):
        raise Rejected(f"{label} has no list of {name}")
    return values


def entries(record: Mapping[str, Any], name: str, count: int | None = None) -> Sequence[Mapping[str, Any]]:
    """A field that must be a list of records, and of ``count`` if that is given."""
    values = listed(record, name, "the answer")
    if count is not None and len(values) != count:
        raise Rejected(f"the answer has {len(values)} {name}, but the problem has {count}")
    if not all(isinstance(value, Mapping) for value in values):
        raise Rejected(f"each of the answer's {name} must have named fields")
    return values


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST


def number(value: Any, label: str) -> float:
    """A value that must be a number, and not negative."""
    if not _is_number(value) or value < 0:
        raise Rejected(f"{label} must be a number that is not negative, but is {value!r}")
    return float(value)


def is_close(one: float, other: float) -> bool:
    """Equal but for rounding."""
    return math.isclose(one, other, rel_tol=_ROUNDING)


def is_same(saved: Any, node: Any) -> bool:
    """A file holds a networkx node that is a tuple as a list, and any other object as its text."""
    if isinstance(node, tuple) and isinstance(saved, list):
        return len(saved) == len(node) and all(map(is_same, saved, node))
    return bool(saved == node) or (not isinstance(node, str | int) and saved == str(node))


def claims(
    record: Mapping[str, Any], label: str, noise: float = 0.0, /, **true_values: float
) -> Iterator[str]:
    """A fault for each of these fields that the record states otherwise."""
    for name, value in true_values.items():
        stated = record.get(name, value)
        if not _is_number(stated) or not (is_close(stated, value) or abs(stated - value) <= noise):
            yield f"{label} states its {name} as {stated!r}, but it is {value:.12g}"
