"""Readers of many lines at once, for the sections that make a file large.

Each does just what the parser would, and returns True; or it changes nothing and returns False. It declines
every fault, so that the parser alone words errors, and may decline whatever is rare.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.data.record import LARGEST_NUMBER

from ..parts import INFINITE, LIMITED_SIDES
from ..sides import with_infinities
from .linear import (
    BARE_BOUNDS,
    BOUND_SENSES,
    FREE,
    INTEGER_BOUNDS,
    MARKER,
    MARKER_ENDS,
    OBJECTIVE,
    LinearPart,
    extend,
    view,
)
from .runs import Table, Words

_BOUND_TYPES = [*BOUND_SENSES, *BARE_BOUNDS]
_BOUND_CODES = {word: code for code, kind in enumerate(_BOUND_TYPES) for word in (kind, kind.lower())}


def _looked_up(words: Words, numbers: Mapping[str, int]) -> Ints | None:
    try:
        return np.fromiter(map(numbers.__getitem__, words.tolist()), np.int64, len(words))
    except KeyError:
        return None


def _numbers(words: Words, table: Table) -> Floats | None:
    """They may be infinite."""
    if "_" in table.text or not table.text.isascii():
        joined = "".join(words.tolist())
        if "_" in joined or not joined.isascii():
            return None
    try:
        numbers = np.fromiter(map(float, words.tolist()), float, len(words))
    except ValueError:
        return None
    return None if np.isnan(numbers).any() else numbers


def _has_repeats(numbers: Ints) -> bool:
    ordered = np.sort(numbers)
    return bool((ordered[1:] == ordered[:-1]).any())


def _are_new(names: list[str], known: Mapping[str, int]) -> bool:
    return len(set(names)) == len(names) and known.keys().isdisjoint(names)


def _one_vector(linear: LinearPart, section: str, names: Words) -> dict[str, str] | None:
    """The entry for ``linear.vectors``, or None if these names are of several."""
    if not len(names):
        return {}
    name = linear.vectors.get(section, names[0])
    return {section: name} if (names == name).all() else None


def _rows(linear: LinearPart, table: Table) -> bool:
    if (table.count != 2).any():
        return False
    senses, names = "".join(table.field(0).tolist()), table.field(1).tolist()
    if len(senses) != len(names) or senses.strip("EGLegl") or not _are_new(names, linear.rows):
        return False
    linear.add_rows(names, senses.upper())
    return True


def _without_markers(linear: LinearPart, table: Table) -> tuple[Table, Flags, bool] | None:
    """The other lines, whether each stands between markers, and whether the next line does."""
    if "'" not in table.text or MARKER not in table.text:  # one letter is found sooner
        return table, np.full(len(table.count), linear.is_marked), linear.is_marked
    places = (table.words == MARKER).nonzero()[0]
    is_marker = places.searchsorted(table.first + table.count) > places.searchsorted(table.first)
    is_marked = (is_marker.cumsum() + linear.is_marked) % 2 == 1
    markers, expected = table.take(is_marker), np.where(is_marked[is_marker], *MARKER_ENDS)
    if markers.field(markers.count - 1).tolist() != expected.tolist():
        return None
    return table.take(~is_marker), is_marked[~is_marker], bool(is_marked[-1])


def _columns(linear: LinearPart, whole: Table) -> bool:
    if not (unmarked := _without_markers(linear, whole)):
        return False
    table, is_marked, ends_marked = unmarked
    if not len(table.count) or ((table.count != 3) & (table.count != 5)).any():
        return False
    names, (line, row_names, words) = table.field(0), table.pairs()
    row, value = _looked_up(row_names, linear.rows), _numbers(words, table)
    if row is None or value is None or np.abs(value).max() > LARGEST_NUMBER:
        return False
    is_new = np.r_[names[0] != linear.column_name, names[1:] != names[:-1]]
    is_kept = (value != 0) & (row != FREE)
    # Here 0 is the column that was being read, and the new ones count from 1.
    column, row, value = is_new.cumsum()[line[is_kept]], row[is_kept], value[is_kept]
    new_names, continued = names[is_new].tolist(), row[column == 0].tolist()
    if (
        _has_repeats(column * (len(linear.senses) + 1) + row)
        or not linear.column_rows.isdisjoint(continued)
        or not _are_new(new_names, linear.parts.columns)
    ):
        return False
    is_cost, last = row == OBJECTIVE, len(linear.cost) - 1
    linear.add_columns(new_names)
    view(linear.cost)[last + column[is_cost]] = value[is_cost]
    extend(linear.marked, is_marked[is_new])
    starts = column[~is_cost].searchsorted(np.arange(len(new_names)), side="right")
    extend(linear.starts, len(linear.entry_rows) + starts)
    extend(linear.entry_rows, row[~is_cost])
    extend(linear.entry_values, value[~is_cost])
    if new_names:
        linear.column_name, linear.column_rows = new_names[-1], set()
    linear.column_rows.update(row[column == len(new_names)].tolist())
    linear.is_marked = ends_marked
    return True


def _sides(section: str, linear: LinearPart, table: Table) -> bool:
    if ((table.count < 2) | (table.count > 5)).any():
        return False
    vector = _one_vector(linear, section, table.take(table.count % 2 == 1).field(0))
    _, row_names, words = table.pairs()
    row, value = _looked_up(row_names, linear.rows), _numbers(words, table)
    if vector is None or row is None or value is None or row.min() < 0 or _has_repeats(row):
        return False
    given, value = view(linear.given[section]), with_infinities(value)
    if section == "RHS":
        if (np.isinf(value) & (view(linear.senses)[row] != np.where(value > 0, ord("L"), ord("G")))).any():
            return False
        value = value.clip(-INFINITE, INFINITE)
    if not np.isnan(given[row]).all():
        return False
    given[row] = value
    linear.vectors |= vector
    return True


def _bounds(linear: LinearPart, table: Table) -> bool:
    code = _looked_up(table.field(0), _BOUND_CODES)
    if code is None:
        return False
    is_bare = code >= len(BOUND_SENSES)
    if ((table.count < np.where(is_bare, 2, 3)) | (table.count > 4)).any():
        return False
    has_number = ~is_bare | (table.count == 4)
    name_place, numbered = table.count - 1 - has_number, table.take(has_number)
    column = _looked_up(table.field(name_place), linear.parts.columns)
    numbers = _numbers(numbered.field(numbered.count - 1), table)
    vector = _one_vector(linear, "BOUNDS", table.take(name_place == 2).field(1))
    if column is None or numbers is None or vector is None:
        return False
    value = np.zeros(len(code))
    value[has_number] = numbers
    limits = _limits(code, value)
    if (limits["G"] >= INFINITE).any() or (limits["L"] <= -INFINITE).any():
        return False
    # Without a lower bound a negative upper one may be a fault, and the parser has to note its line.
    negative = column[(limits["L"] < 0) | (view(linear.bounds["L"])[column] < 0)]
    unbounded = negative[np.isnan(view(linear.bounds["G"])[negative])]
    if not np.isin(unbounded, column[~np.isnan(limits["G"])]).all():
        return False
    for sense, limit in limits.items():
        latest_first = (~np.isnan(limit)).nonzero()[0][::-1]  # a later bound replaces an earlier one
        columns, place = np.unique(column[latest_first], return_index=True)
        view(linear.bounds[sense])[columns] = limit[latest_first[place]].clip(-INFINITE, INFINITE)
    view(linear.integer)[column[np.isin(code, [_BOUND_CODES[kind] for kind in INTEGER_BOUNDS])]] = True
    linear.vectors |= vector
    return True


def _limits(code: Ints, value: Floats) -> dict[str, Floats]:
    """The lower and the upper bound that each line sets, or NaN."""
    limits = {sense: np.full(len(code), np.nan) for sense in "GL"}
    for kind, sense in BOUND_SENSES.items():
        for side in LIMITED_SIDES[sense]:
            np.copyto(limits[side], value, where=code == _BOUND_CODES[kind])
    for kind, words in BARE_BOUNDS.items():
        for side, word in words.items():
            limits[side][code == _BOUND_CODES[kind]] = float(word)
    return limits


READERS: dict[str, Callable[[LinearPart, Table], bool]] = {
    **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), _rows),
    "COLUMNS": _columns,
    "RHS": partial(_sides, "RHS"),
    "RANGES": partial(_sides, "RANGES"),
    "BOUNDS": _bounds,
}
"""By section."""
