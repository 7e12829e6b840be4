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
_DONE = -(2**40)
"""In place of the count of a row or column that has its pivot. No counting makes it positive."""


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
        index[end], value[end] = other, column[other]
        end += (abs(column[other]) > ZERO) & (other != row)
    inverse.pivot_row[eta], inverse.pivot[eta], inverse.basic[row] = row, 1 / column[row], variable
    start[eta + 1], inverse.length[0] = end, eta + 1


@subroutine
def factorise(simplex: Simplex) -> bool:
    """Invert the basis that the statuses name, with logicals for dependent columns. False if room runs out.

    Columns that are alone in a row go first, and those with a single row last. Their etas are the columns
    themselves, so only the *bump* in between fills in.
    """
    inverse, status, scratch = simplex.inverse, simplex.vertex.status, simplex.scratch
    row_count, height = scratch.row_count, len(inverse.basic)
    width = len(status) - height
    inverse.length[0] = 0
    for row in range(height):
        inverse.basic[row] = width + row
        row_count[row], scratch.column_sum[row] = _DONE * (status[width + row] == BASIC), 0
    count = 0
    for column in range(width):
        scratch.listed[count], scratch.column_count[column] = column, _DONE
        count += status[column] == BASIC
    _take_row_singletons(simplex, count)
    fits = True
    if inverse.length[0] < count:
        found = _find_column_singletons(simplex, count)
        fits = _eliminate_bump(simplex, count, len(inverse.etas.value) - len(simplex.rows.value) - height)
        for place in range(found - 1, -1, -1):
            _append_column(inverse, simplex.columns, scratch.other_listed[place], scratch.queue[place])
    for row in range(height):
        status[width + row] = BASIC if row_count[row] >= 0 else status[width + row]
    return fits


@subroutine
def _take_row_singletons(simplex: Simplex, count: int) -> None:
    """Pivot on each row that has one of the ``count`` listed columns left, which their sum then names.

    Most bases are done with after this, so it avoids branches: a mispredicted one costs more than the work.
    """
    inverse, scratch = simplex.inverse, simplex.scratch
    start, index, value = simplex.columns
    row_count, column_sum, queue = scratch.row_count, scratch.column_sum, scratch.queue
    for place in range(count):
        column = scratch.listed[place]
        scratch.column_count[column] = 0
        for entry in range(start[column], start[column + 1]):
            row_count[index[entry]] += 1
            column_sum[index[entry]] += column
    queued = taken = eta = end = 0
    for row in range(len(row_count)):
        queue[queued] = row
        queued += row_count[row] == 1
    while taken < queued:
        pivot_row = queue[taken]
        taken += 1
        if row_count[pivot_row] != 1:
            continue
        column, pivot = column_sum[pivot_row], 0.0
        for entry in range(start[column], start[column + 1]):
            other = index[entry]
            inverse.etas.other[end], inverse.etas.value[end] = other, value[entry]
            end += other != pivot_row
            pivot += value[entry] * (other == pivot_row)
            row_count[other] -= 1
            column_sum[other] -= column
            queue[queued] = other
            queued += row_count[other] == 1
        scratch.column_count[column] = _DONE
        if abs(pivot) <= _LEAST_PIVOT:
            simplex.vertex.status[column], end = AT_LOWER, inverse.etas.start[eta]
            continue
        inverse.pivot_row[eta], inverse.pivot[eta], inverse.basic[pivot_row] = pivot_row, 1 / pivot, column
        eta += 1
        inverse.etas.start[eta], row_count[pivot_row] = end, _DONE
    inverse.length[0] = eta


@subroutine
def _find_column_singletons(simplex: Simplex, count: int) -> int:
    """Set aside each listed column that has one row left. They go into ``queue``, beside their rows."""
    scratch, rows = simplex.scratch, simplex.rows
    start, index, value = simplex.columns
    row_count, column_count, queue = scratch.row_count, scratch.column_count, scratch.queue
    queued = taken = found = 0
    for place in range(count):
        column = scratch.listed[place]
        if column_count[column] == 0:
            for entry in range(start[column], start[column + 1]):
                column_count[column] += row_count[index[entry]] >= 0
            queue[queued] = column
            queued += column_count[column] == 1
    while taken < queued:
        column = queue[taken]
        taken += 1
        for entry in range(start[column], start[column + 1]):
            row = index[entry]
            if row_count[row] >= 0 and abs(value[entry]) > _LEAST_PIVOT:
                row_count[row] = column_count[column] = _DONE
                queue[found], scratch.other_listed[found] = column, row
                found += 1
                for crossed in range(rows.start[row], rows.start[row + 1] - 1):  # the last is the logical
                    other = rows.other[crossed]
                    column_count[other] -= 1
                    queue[queued] = other
                    queued += column_count[other] == 1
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
        if column_count[listed[place]] >= 0:
            listed[left] = listed[place]
            left += 1
    while left:
        if inverse.etas.start[inverse.length[0]] > room:
            return False
        scratch.effort[0] += 4 * len(vector) + left + inverse.etas.start[inverse.length[0]] // 2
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
            row_count[index[entry]] -= 1
        forward(inverse, vector)
        largest, best = 0.0, -1
        for row in range(len(vector)):
            if abs(vector[row]) > largest and row_count[row] >= 0:
                largest = abs(vector[row])
        if largest <= _LEAST_PIVOT:
            simplex.vertex.status[column] = AT_LOWER
            continue
        for row in range(len(vector)):
            is_stable = abs(vector[row]) >= _THRESHOLD * largest and row_count[row] >= 0
            if is_stable and (best < 0 or row_count[row] < row_count[best]):
                best = row
        exchange(inverse, column + 0, best, vector)
        row_count[best] = _DONE
        for entry in range(simplex.rows.start[best], simplex.rows.start[best + 1] - 1):
            column_count[simplex.rows.other[entry]] -= 1
    return True
