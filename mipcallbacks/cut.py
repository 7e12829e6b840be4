"""One row, as a separator returns it."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError


@dataclass(frozen=True, init=False)
class Cut:
    """The row ``lower <= sum(coefficient * variable[key]) <= upper``.

    A repeated key adds up. A row with no keys says that nothing is feasible if its bounds exclude 0.
    """

    keys: tuple[Hashable, ...]
    coefficients: tuple[float, ...]
    lower: float
    upper: float

    def __init__(
        self,
        keys: Iterable[Hashable],
        coefficients: ArrayLike | Iterable[float] = 1.0,
        lower: float = -math.inf,
        upper: float = math.inf,
    ) -> None:
        if isinstance(keys, str) or not isinstance(keys, Iterable):
            raise InputError(f"a cut takes a collection of keys; write [{keys!r}] for a single one")
        keys = tuple(keys.tolist() if isinstance(keys, np.ndarray) else keys)
        if isinstance(coefficients, Mapping):
            raise InputError(
                "a cut's coefficients follow the order of its keys; of a mapping, pass .values()"
            )
        given: Any = coefficients
        if isinstance(given, Iterable) and not isinstance(given, np.ndarray):
            given = list(given)
        try:
            values, lower, upper = np.asarray(given, dtype=float), float(lower), float(upper)
        except (TypeError, ValueError):
            raise InputError("a cut's coefficients and bounds must be numbers") from None
        if values.shape not in ((), (len(keys),)):
            raise InputError(f"a cut has {len(keys)} keys but {values.size} coefficients")
        if not np.isfinite(values).all():
            raise InputError("a cut has a coefficient that is NaN or infinite")
        if not lower <= upper or lower == math.inf or upper == -math.inf:
            raise InputError(f"a cut has the bounds {lower} and {upper}, which no number lies between")
        spread = values.tolist() if values.ndim else [float(values)] * len(keys)
        vars(self).update(keys=keys, coefficients=tuple(spread), lower=lower, upper=upper)
