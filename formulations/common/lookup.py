"""Finding an arc or a demand by its position, its ends or its id."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mipcallbacks.toolkit import InputError, Ints


class Lookup:
    """The keys of a problem's arcs, or of its demands. A whole number is always a position, from 0."""

    def __init__(
        self,
        kind: str,
        ends: Iterable[tuple[Hashable, Hashable]],
        ids: Iterable[Hashable],
        is_reversible: Sequence[bool] | bool = False,
    ) -> None:
        """``kind`` is the word for messages. The ends of one that is reversible may come in either order."""
        self.kind, self._ends, self._ids = kind, list(ends), list(ids)
        self._is_reversible = np.broadcast_to(is_reversible, len(self._ends))

    @staticmethod
    def between(
        kind: str, nodes: Sequence[Hashable], first: Ints, last: Ints, ids: Iterable[Hashable]
    ) -> "Lookup":
        """For ends that are positions in ``nodes``."""
        ends = zip(first.tolist(), last.tolist(), strict=True)
        return Lookup(kind, ((nodes[u], nodes[v]) for u, v in ends), ids)

    def __len__(self) -> int:
        return len(self._ends)

    def __call__(self, key: Any) -> int:
        """The position of the one that ``key`` names. Raises ``InputError`` for none, or for several."""
        if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= key < len(self):
            return int(key)
        found = []
        if isinstance(key, Hashable) and not isinstance(key, int | float | np.number | np.bool_):
            found = self._by_id.get(key) or self._by_ends.get(key) or self._by_reversed_ends.get(key, [])
        if not found:
            raise InputError(
                f"the {self.kind} must be a position from 0 to {len(self) - 1}, a pair of ends or an id, "
                f"not {key!r}"
            )
        return self._only(key, found)

    def by_id(self, key: Hashable) -> int:
        """The position of the one with this id, even if that is a number."""
        if key not in self._by_id:
            raise InputError(f"no {self.kind} has the id {key!r}")
        return self._only(key, self._by_id[key])

    def _only(self, key: Any, found: list[int]) -> int:
        if len(found) > 1:
            positions = ", ".join(map(str, found))
            raise InputError(
                f"{key!r} names the {self.kind}s at the positions {positions}; give one of those"
            )
        return found[0]

    @cached_property
    def _by_id(self) -> dict[Hashable, list[int]]:
        return _positions(self._ids)

    @cached_property
    def _by_ends(self) -> dict[Hashable, list[int]]:
        return _positions(self._ends)

    @cached_property
    def _by_reversed_ends(self) -> dict[Hashable, list[int]]:
        pairs = zip(self._ends, self._is_reversible, strict=True)
        return _positions(ends[::-1] if is_reversible else None for ends, is_reversible in pairs)


def _positions(keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        if key is not None:
            positions[key].append(position)
    return dict(positions)


class ByArc(list[Any]):
    """A list with an entry for each arc, which also takes an arc's ends or id: ``block.load["a", "b"]``."""

    def __init__(self, entries: Iterable[Any], arcs: Lookup) -> None:
        super().__init__(entries)
        self._arcs = arcs

    def __getitem__(self, key: Any) -> Any:
        is_position = isinstance(key, slice) or hasattr(key, "__index__")
        return super().__getitem__(key if is_position else self._arcs(key))

    def __call__(self, arc: Any) -> Any:
        """The same as indexing, except that a position must not be negative."""
        return self[self._arcs(arc)]

    def by_id(self, arc_id: Hashable) -> Any:
        """The entry of the arc with this id. It is for ids that are numbers, which would index by position.

        Args:
            arc_id: As in the problem.

        Raises:
            InputError: No arc has it, or several do.
        """
        return self[self._arcs.by_id(arc_id)]
