"""The product form of a basis's inverse, which suits bases that are nearly triangular."""

from mipcallbacks.core.arrays import Floats
from mipcallbacks.jit.compiled import subroutine

from .arrays import AT_LOWER, BASIC, Inverse, Simplex, Sparse

_LEAST_PIVOT = 1e-9
"""A column without a larger entry depends on the others, and leaves the basis."""
_THRESHOLD = 0.1
"""For sparsity, a pivot may be this share of its column's largest entry."""
ZERO = 1e-14
"""A smaller entry is what cancellation has left of a 0."""
_DONE = -1
"""In place of the count of a row or column that has its pivot."""


@subroutine
def forward(inverse: Inverse, vector: Floats) -> None:
    """Multiply a column by the inverse, in place."""
    start, index, value = inverse.etas
    for eta in range(inverse.length[0]):
        row = inverse.pivot_row[eta]
        if vector[row] != 0:
            factor = vector[row] * inverse.pivot[eta]
            vector[row] = factor
            for entry in range(start[eta], start[eta + 1]):
                vector[index[entry]] -= value[entry] * factor


@subroutine
def backward(inverse: Inverse, vector: Floats) -> None:
    """Multiply a row by the inverse, in place."""
    start, index, value = inverse.etas
    for eta in range(inverse.length[0] - 1, -1, -1):
        row = inverse.pivot_row[eta]
        total = vector[row]
        for entry in range(start[eta], start[eta + 1]):
            total -= value[entry] * vector[index[entry]]
        vector[row] = total * inverse.pivot[eta]


@subroutine
def has_room(inverse: Inverse) -> bool:
    """For one more eta."""
    length, etas = inverse.length[0], inverse.etas
    return bool(length < len(inverse.pivot) and etas.start[length] + len(inverse.basic) <= len(etas.value))


@subroutine
def exchange(inverse: Inverse, variable: int, row: int, column: Floats) -> None:
    """Make a variable basic in a row. ``column`` is its own, multiplied by the inverse."""
    start, index, value = inverse.etas
    eta = inverse.length[0]
    end = start[eta] + 0
    for other in range(len(column)):
        if abs(column[other]) > ZERO and other != row:
            index[end], value[end] = other, column[other]
            end += 1
    inverse.pivot_row[eta], inverse.pivot[eta], inverse.basic[row] = row, 1 / column[row], variable
    start[eta + 1], inverse.length[0] = end, eta + 1


@subroutine
def factorise(simplex: Simplex) -> bool:
    """Invert the basis that the statuses name, with logicals for dependent columns. False if room runs out.

    Columns that are alone in a row go first, and those with a single row last. Their etas are the columns
    themselves, so only the *bump* in between fills in.
    """
    inverse, status, scratch = simplex.inverse, simplex.vertex.status, simplex.scratch
    start, index, value = simplex.columns
    row_count, column_count = scratch.row_count, scratch.column_count
    height = len(row_count)
    width = len(status) - height
    inverse.length[0] = 0
    for row in range(height):
        inverse.basic[row] = width + row
        row_count[row] = _DONE if status[width + row] == BASIC else 0
        column_count[width + row] = _DONE
    count = 0
    for column in range(width):
        column_count[column] = _DONE
        if status[column] == BASIC:
            scratch.listed[count], column_count[column] = column, 0
            count += 1
            for entry in range(start[column], start[column + 1]):
                if row_count[index[entry]] != _DONE and value[entry] != 0:
                    row_count[index[entry]] += 1
                    column_count[column] += 1

    found = _singletons(simplex, True)
    for place in range(found):
        _append_column(inverse, simplex.columns, scratch.queue[place], scratch.other_listed[place])
    found = _singletons(simplex, False)
    fits = _eliminate_bump(simplex, count, len(inverse.etas.value) - len(value) - height)
    for place in range(found - 1, -1, -1):
        _append_column(inverse, simplex.columns, scratch.other_listed[place], scratch.queue[place])
    for row in range(height):
        if row_count[row] != _DONE:
            status[width + row] = BASIC
    return fits


@subroutine
def _singletons(simplex: Simplex, of_rows: bool) -> int:
    """Pivot on the rows, or the columns, that have one entry left, and count them.

    They are listed in ``queue``, and the column or row of each pivot in ``other_listed``.
    """
    scratch = simplex.scratch
    own, crossing = (simplex.rows, simplex.columns) if of_rows else (simplex.columns, simplex.rows)
    own_count = scratch.row_count if of_rows else scratch.column_count
    crossing_count = scratch.column_count if of_rows else scratch.row_count
    queue, queued, taken, found = scratch.queue, 0, 0, 0
    for line in range(len(own_count)):
        if own_count[line] == 1:
            queue[queued] = line
            queued += 1
    while taken < queued:
        line = queue[taken]
        taken += 1
        for entry in range(own.start[line], own.start[line + 1]):
            partner = own.other[entry]
            if crossing_count[partner] != _DONE and abs(own.value[entry]) > _LEAST_PIVOT:
                own_count[line] = crossing_count[partner] = _DONE
                queue[found], scratch.other_listed[found] = line, partner
                found += 1
                for crossed in range(crossing.start[partner], crossing.start[partner + 1]):
                    other = crossing.other[crossed]
                    if own_count[other] > 0 and crossing.value[crossed] != 0:
                        own_count[other] -= 1
                        if own_count[other] == 1:
                            queue[queued] = other
                            queued += 1
                break
    return found


@subroutine
def _append_column(inverse: Inverse, columns: Sparse, row: int, column: int) -> None:
    """The eta of a column that has no entry in the pivot row of any eta so far."""
    start, index, value = inverse.etas
    eta = inverse.length[0]
    end = start[eta] + 0
    for entry in range(columns.start[column], columns.start[column + 1]):
        if columns.other[entry] == row:
            inverse.pivot[eta] = 1 / columns.value[entry]
        else:
            index[end], value[end] = columns.other[entry], columns.value[entry]
            end += 1
    inverse.pivot_row[eta], inverse.basic[row] = row, column
    start[eta + 1], inverse.length[0] = end, eta + 1


@subroutine
def _eliminate_bump(simplex: Simplex, count: int, room: int) -> bool:
    """Pivot on the rest of the ``count`` listed columns: the shortest first, each in a short row."""
    inverse, scratch = simplex.inverse, simplex.scratch
    start, index, value = simplex.columns
    row_count, column_count, listed = scratch.row_count, scratch.column_count, scratch.listed
    vector, left = scratch.by_row, 0
    for place in range(count):
        if column_count[listed[place]] != _DONE:
            listed[left] = listed[place]
            left += 1
    while left:
        if inverse.etas.start[inverse.length[0]] > room:
            return False
        shortest = 0
        for place in range(left):
            if column_count[listed[place]] < column_count[listed[shortest]]:
                shortest = place
        left -= 1
        column, listed[shortest] = listed[shortest], listed[left]
        column_count[column] = _DONE
        for row in range(len(vector)):
            vector[row] = 0.0
        for entry in range(start[column], start[column + 1]):
            vector[index[entry]] = value[entry]
            if row_count[index[entry]] > 0:
                row_count[index[entry]] -= 1
        forward(inverse, vector)
        largest, best = 0.0, -1
        for row in range(len(vector)):
            if abs(vector[row]) > largest and row_count[row] != _DONE:
                largest = abs(vector[row])
        if largest <= _LEAST_PIVOT:
            simplex.vertex.status[column] = AT_LOWER
            continue
        for row in range(len(vector)):
            is_stable = abs(vector[row]) >= _THRESHOLD * largest and row_count[row] != _DONE
            if is_stable and (best < 0 or row_count[row] < row_count[best]):
                best = row
        exchange(inverse, column + 0, best, vector)
        row_count[best] = _DONE
        for entry in range(simplex.rows.start[best], simplex.rows.start[best + 1]):
            if column_count[simplex.rows.other[entry]] > 0:
                column_count[simplex.rows.other[entry]] -= 1
    return True
