"""The plugin for logic-based and combinatorial Benders decomposition."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.plugins import Lazy
from mipcallbacks.core.rows import Rows
from mipcallbacks.separators.no_good import NoGoodSeparator, Positions

from .keyed import Keyed, require_flag


def no_goods(x: Any, check: Callable[[list[Any]], Any], *, shrink: bool = True) -> Lazy:
    """Turn the conflicts that ``check`` reports into cuts: some variable in each must change.

    A conflict is a collection of keys, and a promise: *no feasible solution agrees with* ``chosen`` *on
    these keys, whatever its other variables are*. A key in ``chosen`` stands for 1 and any other for 0.

    Args:
        x: Binary variables.
        check: Takes ``chosen``, the list of keys whose variables are 1. Returns None if they are feasible,
            and otherwise a conflict or several. Its answers are remembered.
        shrink: Look for smaller conflicts by calling ``check`` on subsets of ``chosen``. These need not
            satisfy your model's rows, and the promise must hold for them too.
    """
    if not callable(check):
        raise InputError(f"no_goods takes the variables and then a function, not {type(check).__name__}")
    require_flag(shrink, "shrink")
    variables = Keyed.of(x)
    return Lazy(variables, _NoGoods(variables.labels, check, shrink), name="no_goods")


class _NoGoods:
    def __init__(self, keys: list[Hashable], check: Callable[[list[Any]], Any], shrink: bool) -> None:
        self._keys, self._check = keys, check
        self._position = {key: position for position, key in enumerate(keys)}
        self._separator = NoGoodSeparator(self._conflicts, shrink=shrink)
        self._accepted: deque[Floats] = deque(maxlen=10)

    def __call__(self, point: Floats) -> Rows:
        for k in (np.minimum(np.abs(point), np.abs(point - 1)) > 1e-6).nonzero()[0]:
            raise InputError(f"no_goods needs binary variables, but x[{self._keys[k]!r}] is {point[k]:g}")
        rows = self._separator(point)
        if not len(rows):
            self._accepted.append(point.copy())
            return rows
        for accepted in self._accepted:
            for row in (rows.violation(accepted) > 0.5).nonzero()[0]:
                conflict = [self._keys[k] for k in rows.index[rows.row == row]]
                chosen = [self._keys[k] for k in (accepted > 0.5).nonzero()[0]]
                raise InputError(
                    f"check reported the conflict {conflict!r} but accepted {chosen!r}, which agrees with "
                    "it; a conflict must also name the keys at 0 that could resolve it"
                )
        return rows

    def _conflicts(self, ones: Positions) -> list[Positions]:
        answer = self._check([self._keys[position] for position in sorted(ones)])
        if answer is None:
            return []
        if not _is_collection(answer):
            raise InputError(f"check must return None, a collection of keys or several, not {answer!r}")
        items = list(answer)
        if items and self._is_key(items[0]):
            items = [items]
        return [self._conflict(item) for item in items]

    def _conflict(self, given: Any) -> Positions:
        keys = list(given) if _is_collection(given) else None
        if keys is None or not all(map(self._is_key, keys)):
            raise InputError(f"check returned {given!r} where keys of x, such as {self._keys[:2]!r}, belong")
        return frozenset(self._position[key] for key in keys)

    def _is_key(self, item: Any) -> bool:
        try:
            return not isinstance(item, bool | np.bool_) and item in self._position
        except TypeError:
            return False


def _is_collection(item: Any) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str)
