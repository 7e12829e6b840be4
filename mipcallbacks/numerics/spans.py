"""How far apart a model's numbers lie, and words that say where."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

RESOLVED = 2.0**27
"""The widest span within a row on which one solve is believed. No tolerance goes below 1e-9."""
LARGE_IN_A_CUT = 2.0**24
_UNSEEN = 1e-6
"""A smaller coefficient of a normalised row is within the tolerances anyway."""


class Span(NamedTuple):
    """The ratio of the largest coefficient in a row to the smallest that matters."""

    ratio: float = 1.0
    row: int = -1


def widest(rows: Rows, integer: Flags | None = None) -> Span:
    """Given ``integer``, only such a variable's coefficient counts as the largest."""
    size = np.abs(rows.value)
    if not len(size):
        return Span()
    largest = rows.largest(size if integer is None else size * integer[rows.index])
    ratios = largest * _inverse_of_least(rows)
    return Span(float(ratios.max()), int(ratios.argmax()))


def unresolved(cuts: Rows) -> Flags:
    """Of cuts in the solver's units. Those made from duals have tiny coefficients, which do no harm."""
    size = np.abs(cuts.value)
    if size.max(initial=0) <= LARGE_IN_A_CUT:
        return np.zeros(len(cuts), dtype=bool)
    largest = cuts.largest(size)
    return (largest > LARGE_IN_A_CUT) & (largest * _inverse_of_least(cuts) > RESOLVED)


def _inverse_of_least(rows: Rows) -> Floats:
    size = np.abs(rows.value)
    return rows.largest((size > _UNSEEN) / np.maximum(size, _UNSEEN))


def row_in_words(rows: Rows, row: int, title: str, name: Callable[[int], str]) -> str:
    own = rows.take(np.array([row]))
    entries = np.argsort(np.abs(own.value))[np.count_nonzero(own.value == 0) :]
    low, high = (f"{abs(own.value[k]):.3g} on {name(int(own.index[k]))}" for k in entries[[0, -1]])
    return f"{title} has coefficients from {low} to {high}"


def costs_in_words(model: MatrixModel, name: Callable[[int], str]) -> str:
    columns = np.argsort(np.abs(model.cost))[np.count_nonzero(model.cost == 0) :]
    low, high = (f"{abs(model.cost[j]):.3g} on {name(int(j))}" for j in columns[[0, -1]])
    return f"the costs run from {low} to {high}"
