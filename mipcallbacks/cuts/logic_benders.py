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

from .inputs import KeyedVariables, require_flag

_INTEGRALITY_TOLERANCE = 1e-6
"""Integer variables are rounded in a candidate, so a value further from 0 and 1 is not a binary's."""
_KEPT_CANDIDATES = 10
"""The latest accepted candidates, against which each new conflict is tested."""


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

    Returns:
        A lazy plugin named ``no_goods``, which sees only candidates. Its rows are
        Σ (1 − x) over a conflict's ones + Σ x over its zeros ≥ 1.

    Raises:
        InputError: If ``check`` is not callable, or ``shrink`` is not True or False. The solve raises it if a
            variable is not binary, if ``check`` returns anything but keys of ``x``, or if a conflict agrees
            with a candidate that ``check`` has recently accepted.
    """
    if not callable(check):
        raise InputError(f"no_goods takes the variables and then a function, not {type(check).__name__}")
    require_flag(shrink, "shrink")
    variables = KeyedVariables.of(x)
    return Lazy(variables, _KeyedNoGoods(variables.labels, check, shrink), name="no_goods")


class _KeyedNoGoods:
    """Translates between the user's keys and the separator's positions, and tests the check's answers."""

    def __init__(self, keys: list[Hashable], check: Callable[[list[Any]], Any], shrink: bool) -> None:
        self._keys, self._check = keys, check
        self._position = {key: position for position, key in enumerate(keys)}
        self._separator = NoGoodSeparator(self._conflicts, shrink=shrink)
        self._accepted: deque[Floats] = deque(maxlen=_KEPT_CANDIDATES)

    def __call__(self, point: Floats) -> Rows:
        is_not_binary = np.minimum(np.abs(point), np.abs(point - 1)) > _INTEGRALITY_TOLERANCE
        if is_not_binary.any():
            k = is_not_binary.argmax()
            raise InputError(f"no_goods needs binary variables, but x[{self._keys[k]!r}] is {point[k]:g}")
        rows = self._separator(point)
        if len(rows):
            self._require_consistent(rows)
        else:
            self._accepted.append(point.copy())
        return rows

    def _require_consistent(self, rows: Rows) -> None:
        """A row that removes a candidate which the check has accepted shows that its promise is false."""
        for accepted in self._accepted:
            is_broken = rows.violation(accepted) > 0.5
            if is_broken.any():
                conflict = [self._keys[k] for k in rows.index[rows.row == is_broken.argmax()]]
                chosen = [self._keys[k] for k in (accepted > 0.5).nonzero()[0]]
                raise InputError(
                    f"check reported the conflict {conflict!r} but accepted {chosen!r}, which agrees with "
                    "it; a conflict must also name the keys at 0 that could resolve it"
                )

    def _conflicts(self, ones: Positions) -> list[Positions]:
        answer = self._check([self._keys[position] for position in sorted(ones)])
        if answer is None:
            return []
        if not _is_collection(answer):
            raise InputError(f"check must return None, a collection of keys or several, not {answer!r}")
        items = list(answer)
        if items and self._is_key(items[0]):
            items = [items]  # a single conflict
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
