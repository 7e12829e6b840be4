"""Many cuts at once, as a separator's matrix."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .containers.kinds import is_labelled
from .errors import InputError
from .rows import Rows


class Cuts:
    """The rows ``lower <= matrix @ variables <= upper``. It is far quicker than a ``Cut`` for each.

    Args:
        matrix: A SciPy sparse matrix or a NumPy array, with a column for each of the plugin's variables in
            the order in which they were given. A matrix of variables counts row by row.
        lower: One number for all rows, or one for each.
        upper: Likewise.

    Raises:
        InputError: The matrix does not have two dimensions or holds what is no finite number, or the bounds
            do not match its rows or leave no number between them.
    """

    def __init__(self, matrix: Any, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        from scipy.sparse import csr_array, issparse  # which ``import mipcallbacks`` does not wait for

        if is_labelled(matrix):
            raise InputError("the columns of Cuts go by position, not by label; give .to_numpy()")
        try:
            matrix = matrix if issparse(matrix) else np.asarray(matrix, dtype=float)
            sides = [np.asarray(side, dtype=float) for side in (lower, upper)]
        except (TypeError, ValueError):
            raise InputError("Cuts takes a matrix of numbers, and numbers as its bounds") from None
        if matrix.ndim != 2:
            raise InputError(f"Cuts takes a matrix with a row for each cut, not the shape {matrix.shape}")
        count, self.width = matrix.shape
        if wrong := [side.shape for side in sides if side.shape not in ((), (count,))]:
            raise InputError(f"Cuts has {count} rows, but bounds in the shape {wrong[0]}")
        least, most = (np.broadcast_to(side, count).copy() for side in sides)
        if not ((least <= most) & (least < math.inf) & (most > -math.inf)).all():
            raise InputError("a row of Cuts has bounds that no number lies between")
        matrix = csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            raise InputError("Cuts has a coefficient that is NaN or infinite")
        start, index = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        self.rows = Rows(start, index, matrix.data, least, most)
