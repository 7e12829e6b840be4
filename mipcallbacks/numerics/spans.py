"""How far apart a model's numbers lie, and words that say where.

A row's *span* is the ratio of its largest coefficient to the smallest that matters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows

TRUSTED_SPAN = 2.0**27
"""The widest span within a row on which one solve is believed. No tolerance goes below 1e-9."""
LARGE_IN_A_CUT = 2.0**24
"""A cut without so large a coefficient is trusted whatever its span."""
_IRRELEVANT = 1e-6
"""A smaller coefficient of a normalised row is within the tolerances anyway."""
_MODERATE = 2.0**17
"""Up to this size, a coefficient of an integer may stand in a model's row as it is."""


class Span(NamedTuple):
    """A span, and the row that has it."""

    ratio: float = 1.0
    row: int = -1


def widest(rows: Rows, integer: Flags | None = None) -> Span:
    """The widest span of a row. Given ``integer``, only such a variable's coefficient counts as largest."""
    size = np.abs(rows.value)
    if not len(size):
        return Span()
    largest = rows.largest(size if integer is None else size * integer[rows.index])
    ratios = largest * _inverse_of_least(rows)
    return Span(float(ratios.max()), int(ratios.argmax()))


def too_wide(cuts: Rows) -> Flags:
    """Whether each cut, in the solver's units, spans more than a solver can be trusted to resolve.

    Tiny coefficients alone, as in cuts made from duals, do no harm.
    """
    if cuts.largest_size <= LARGE_IN_A_CUT:
        return np.zeros(len(cuts), dtype=bool)
    largest = cuts.largest(np.abs(cuts.value))
    return (largest > LARGE_IN_A_CUT) & (largest * _inverse_of_least(cuts) > TRUSTED_SPAN)


def is_combinatorial(cuts: Rows, integer: Flags) -> Flags:
    """Whether each cut has only integer variables, and only coefficients of a moderate size."""
    return cuts.count(~integer[cuts.index] | (np.abs(cuts.value) > _MODERATE)) == 0


def _inverse_of_least(rows: Rows) -> Floats:
    """For each row, 1 ÷ its least coefficient that matters; 0 if none does."""
    size = np.abs(rows.value)
    return rows.largest(np.where(size > _IRRELEVANT, 1 / np.maximum(size, _IRRELEVANT), 0.0))


def row_in_words(rows: Rows, row: int, title: str, name: Callable[[int], str]) -> str:
    """For a message: a row's least and largest coefficient, with their variables."""
    own = rows.take(np.array([row]))
    entries = np.argsort(np.abs(own.value))[np.count_nonzero(own.value == 0) :]
    low, high = (f"{abs(own.value[k]):.3g} on {name(int(own.index[k]))}" for k in entries[[0, -1]])
    return f"{title} has coefficients from {low} to {high}"


def costs_in_words(model: MatrixModel, name: Callable[[int], str]) -> str:
    """For a message: the least and the largest cost, with their variables."""
    columns = np.argsort(np.abs(model.cost))[np.count_nonzero(model.cost == 0) :]
    low, high = (f"{abs(model.cost[j]):.3g} on {name(int(j))}" for j in columns[[0, -1]])
    return f"the costs run from {low} to {high}"
