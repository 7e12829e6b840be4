"""Finding a model's first stage: the few variables whose removal splits it, or leaves it much sparser.

The smallest such set is hard to find, but real ones stand out in one of two ways. A first-stage variable has
many rows, or it has several rows that look alike, one in each scenario. So the variables are ranked by each
measure, and each ranking is cut wherever the measure jumps. That takes a few passes over the nonzeros, and
needs neither names nor any order of the rows and columns.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.model import MatrixModel

from .incidence import Incidence

_MOST_LEVELS = 12
"""A ranking is cut at this many of its largest jumps, and as many groups are tried in the blocks again."""
_VERY_FEW, _FEW, _MOST = 0.01, 0.1, 0.4
"""Shares of all variables: a first stage that needs no second look, a usual one, and one of two scenarios."""
_LARGEST_BLOCK = 0.6
"""A split counts only if no block has more than this share of the other variables."""
_DENSE_RATIO, _LEAST_DENSE = 2, 6
"""Dense columns have this many times the rows of any other, and at least this many."""
_REFINEMENTS = 3
"""Rounds of colour refinement. Each tells rows apart by what lies one more row away."""

Colours = NDArray[np.uint64]


class _Split(NamedTuple):
    is_first: Flags
    widths: Ints
    """Of the blocks, with zeros between them."""

    @staticmethod
    def of(incidence: Incidence, label: Ints, is_first: Flags) -> "_Split":
        """From the labels of the constraints. A variable that is in none makes no block."""
        in_blocks = ~is_first & (incidence.degree > 0)
        return _Split(is_first, np.bincount(incidence.of_columns(label)[in_blocks], minlength=1))

    @property
    def share(self) -> float:
        return float(self.is_first.mean())

    @property
    def is_in_pieces(self) -> bool:
        return bool(0 < self.widths.max() <= _LARGEST_BLOCK * self.widths.sum())

    @property
    def has_twins(self) -> bool:
        """Whether the largest block is one of several, as a scenario is."""
        return bool((self.widths == self.widths.max()).sum() > 1)

    @property
    def merit(self) -> float:
        """More blocks have to make up for a larger first stage."""
        return float(np.sqrt(self.widths.sum() / self.widths.max()) / self.share)


def find_first_stage(model: MatrixModel, incidence: Incidence | None = None) -> Flags | None:
    """Marks the first stage's variables; None if the model has none.

    If no few variables split the model, they are its dense columns, such as the capacities in a model of
    many time steps that storage ties together.
    """
    incidence = incidence or Incidence(model)
    if not len(incidence.row):
        return None
    dense = _dense_columns(incidence.degree)
    if dense is not None and np.array_equal(dense, model.integer):  # two signs that agree need no third
        return _with_its_own(incidence, dense)
    split = _best_split(incidence, incidence.degree)
    if split is None or split.share > _VERY_FEW:
        split = _between_copies(model, incidence) or (split if split and split.share <= _FEW else None)
    is_first = dense if split is None else split.is_first
    return None if is_first is None else _with_its_own(incidence, is_first)


def _best_split(incidence: Incidence, measure: Ints) -> _Split | None:
    return max(_splits(incidence, measure), key=lambda split: split.merit, default=None)


def _splits(incidence: Incidence, measure: Ints) -> Iterator[_Split]:
    """Put the variables back from the lowest measure up, for as long as the model stays in pieces."""
    label: Ints = np.arange(incidence.height)
    is_back = np.zeros(incidence.width, dtype=bool)
    below, above = _jumps(measure, _MOST)
    for level in np.sort(below[np.argsort(below / above, kind="stable")[:_MOST_LEVELS]]):
        label, is_back = incidence.joined(label, (measure <= level) & ~is_back), measure <= level
        split = _Split.of(incidence, label, ~is_back)
        if split.widths.max() > _LARGEST_BLOCK * incidence.width:
            return
        if split.is_in_pieces:
            yield split


def _jumps(measure: Ints, share: float) -> tuple[Ints, Ints]:
    """Each value of the measure that at most this share of the variables exceed, and the next value."""
    counts = np.bincount(measure)
    values = counts.nonzero()[0]
    is_few = len(measure) - counts.cumsum()[values[:-1]] <= share * len(measure)
    return values[:-1][is_few], values[1:][is_few]


def _dense_columns(degree: Ints) -> Flags | None:
    """Those above the lowest large jump in the number of rows that leaves few."""
    below, above = _jumps(degree, _FEW)
    levels = below[(below > 0) & (above >= np.maximum(_DENSE_RATIO * below, _LEAST_DENSE))]
    return degree > levels[0] if len(levels) else None


def _between_copies(model: MatrixModel, incidence: Incidence) -> _Split | None:
    """A split into blocks that look alike: in their coefficients, or failing that in the signs of those."""
    for coefficients in (incidence.value, np.sign(incidence.value)):
        like_rows, copies = _likeness(model, incidence, coefficients)
        if (split := _best_split(incidence, like_rows)) is None:
            continue
        split = _coarsened(incidence, split, like_rows, copies)
        # Many variables always split a model, but into crumbs.
        if split.has_twins and (split.share <= _FEW or 2 * split.widths.max() >= split.is_first.sum()):
            return split
    return None


def _likeness(model: MatrixModel, incidence: Incidence, coefficients: Floats) -> tuple[Ints, Ints]:
    """For each variable, the most rows of one colour that it has, and how many variables have its colour.

    Colour refinement gives two rows or variables one colour if they look alike from nearby, as do the copies
    of one in all scenarios. Sides, bounds and costs are left out, since scenarios differ in them.
    """
    row, column = incidence.row, incidence.column
    of_entries = _scrambled(coefficients.astype(float).view(np.uint64))
    of_columns = model.integer.astype(np.uint64)
    for _ in range(_REFINEMENTS):
        of_rows = _sums(row, of_columns[column] + of_entries, incidence.height)
        of_columns = _sums(column, of_rows[row] + of_entries, incidence.width)
    colour = np.unique(of_rows, return_inverse=True)[1]
    counts = sparse.csr_array((np.ones(len(row)), (column, colour[row])), (incidence.width, incidence.height))
    _, own_colour, copies = np.unique(of_columns, return_inverse=True, return_counts=True)
    return counts.max(axis=1).toarray().ravel().astype(np.int64), copies[own_colour]


def _coarsened(incidence: Incidence, split: _Split, like_rows: Ints, copies: Ints) -> _Split:
    """Without the variables whose like rows all lie within one scenario. Those have a copy in the others."""
    if split.share <= _VERY_FEW:
        return split
    label = incidence.joined(np.arange(incidence.height), ~split.is_first)
    group = like_rows * (copies.max() + 1) + copies
    groups, sizes = np.unique(group[split.is_first & (copies > 1)], return_counts=True)
    for each in groups[np.argsort(-sizes, kind="stable")[:_MOST_LEVELS]]:
        is_first = split.is_first & (group != each)
        joined = incidence.joined(label, split.is_first & ~is_first)
        coarser = _Split.of(incidence, joined, is_first)
        if is_first.any() and coarser.has_twins:
            split, label = coarser, joined
    return split


def _with_its_own(incidence: Incidence, is_first: Flags) -> Flags:
    """With the first-stage variables that no scenario has. They make small blocks that have no copies."""
    block = incidence.blocks(is_first)
    of_rows, width = incidence.of_rows(block), np.bincount(block[~is_first])
    shape = width * (incidence.height + 1) + np.bincount(of_rows[of_rows >= 0], minlength=len(width))
    is_link = is_first[incidence.column] & (of_rows[incidence.row] >= 0)
    links = _sums(of_rows[incidence.row[is_link]], incidence.column[is_link].astype(np.uint64), len(width))
    _, kind, copies = np.unique(links + shape.astype(np.uint64), return_inverse=True, return_counts=True)
    main = np.bincount(kind, width)[kind].argmax()
    scenarios, first = copies[kind[main]], is_first.sum()
    if scenarios > 1:
        is_own, room = (
            (copies[kind] % scenarios != 0) & (shape != shape[main]),
            max(2 * width[main], 4 * first),
        )
    else:
        is_own, room = 4 * width <= width[main], first
    if width[is_own].sum() > min(room, _MOST * incidence.width - first):
        return is_first
    return is_first | np.r_[is_own, False][block]


def _sums(group: Ints, colours: Colours, count: int) -> Colours:
    """A colour for each group that depends on its members' colours, and not on their order."""
    sums = np.zeros(count, dtype=np.uint64)
    np.add.at(sums, group, _scrambled(colours))
    return sums


def _scrambled(numbers: Colours) -> Colours:
    """A hash, so that different sets of numbers have different sums."""
    numbers = (numbers + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    numbers ^= numbers >> np.uint64(29)
    numbers *= np.uint64(0xBF58476D1CE4E5B9)
    numbers ^= numbers >> np.uint64(32)
    return numbers
