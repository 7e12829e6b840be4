"""What a cut means whose keys came as a mapping or Series of numbers.

The numbers are its coefficients, unless they are plainly something else: the point's own values, CPLEX's
column numbers, or the keys themselves. Only the plugin's variables and the point can tell.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..cut import Cut, Pairs
from ..errors import InputError
from .arrangement import Arrangement
from .containers import are_positions, is_whole

_CURE = "write Cut(keys, coefficients), or Cut(list_of_keys) for coefficients of 1"


class CutReader:
    def __init__(self, arrangement: Arrangement) -> None:
        self._arrangement = arrangement
        self._columns = {} if arrangement.numbered is None else dict(arrangement.numbered.items())
        self._has_seen_coefficients = False

    def read(self, cuts: Sequence[Cut], value: Any) -> list[Cut]:
        """The cuts as they are meant. ``value`` is what the separator was given."""
        paired = [(cut, cut._pairs) for cut in cuts if cut._pairs and cut._pairs.meant is None]
        if self._columns and not self._has_seen_coefficients:
            self._has_seen_coefficients = not all(self._holds_columns(*each) for each in paired)
        for cut, pairs in paired:
            # Remembered, since a separator may return the same cut at another point.
            pairs.meant = self._meant(cut, pairs, value)
        return [cut._pairs.meant or cut if cut._pairs else cut for cut in cuts]

    def _meant(self, cut: Cut, pairs: Pairs, value: Any) -> Cut:
        weighted = Cut(cut.keys, cut.coefficients, cut.lower, cut.upper)
        plain = Cut(cut.keys, 1.0, cut.lower, cut.upper)
        if pairs.source is self._arrangement.numbered:
            return plain
        if not isinstance(pairs.source, Mapping) and self._holds_keys(cut, pairs):
            return Cut(pairs.numbers, 1.0, cut.lower, cut.upper)
        if weighted == plain:
            return plain
        if _holds_values(cut, pairs, value):
            if not set(cut.coefficients) <= {0.0, 1.0}:
                raise InputError(
                    f"a cut was given the point's own values, which may or may not be coefficients; {_CURE}"
                )
            # At zeros and ones both readings judge the point alike, so the weaker one serves for either.
            return weighted if cut.lower == -math.inf and cut.upper >= 0 else plain
        if len(cut.keys) > 1 and not self._has_seen_coefficients and self._holds_columns(cut, pairs):
            raise InputError(
                f"a cut was given its variables' own indices, which may or may not be coefficients; {_CURE}"
            )
        return weighted

    def _holds_columns(self, cut: Cut, pairs: Pairs) -> bool:
        return all(
            is_whole(number) and self._columns.get(key) == number
            for key, number in zip(cut.keys, pairs.numbers, strict=True)
        )

    def _holds_keys(self, cut: Cut, pairs: Pairs) -> bool:
        """Whether a Series lists keys, as a column of a table does."""
        arrangement, numbers = self._arrangement, pairs.numbers
        if not all(map(arrangement.has, numbers)):
            return False
        if not all(map(arrangement.has, cut.keys)):
            return True
        if not all(map(is_whole, numbers)) or len(set(numbers)) == 1 < len(numbers):
            return False
        labels = set(arrangement.keys)
        if labels.issuperset(cut.keys) and not labels.issuperset(numbers):
            return False
        is_short_list = are_positions(cut.keys) and len(set(numbers)) == len(numbers) < len(labels)
        if numbers == cut.keys or is_short_list:
            return True
        raise InputError(f"a cut was given a Series whose labels and values could both be its keys; {_CURE}")


def _holds_values(cut: Cut, pairs: Pairs, value: Any) -> bool:
    terms = zip(cut.keys, pairs.numbers, strict=True)
    if isinstance(pairs.source, Mapping):
        # The very objects, since a coefficient may well equal a value by chance.
        return isinstance(value, dict) and all(value.get(key) is number for key, number in terms)
    return type(pairs.source) is type(value) and set(terms) <= set(value.items())
