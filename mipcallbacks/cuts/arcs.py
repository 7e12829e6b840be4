"""The graph that the keys of a user's variables describe."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mipcallbacks.core.errors import InputError

from .keyed import Keyed, identity


class Arcs:
    """Keys are ``(tail, head)``, followed by anything that tells parallel arcs apart."""

    def __init__(self, variables: Any, *, merge_mirrored: bool) -> None:
        """With ``merge_mirrored``, one variable under both ``(i, j)`` and ``(j, i)`` counts once."""
        given = Keyed.of(variables)
        if not given:
            raise InputError("there are no variables, and so no graph")
        self.variables = Keyed()
        self.number: dict[Hashable, int] = {}
        self.tail: list[int] = []
        self.head: list[int] = []
        seen = set()
        for key, variable in zip(given.labels, given, strict=True):
            if not isinstance(key, tuple) or len(key) < 2:
                raise InputError(
                    f"the key {key!r} is not (tail, head); give a mapping from arcs to variables, "
                    "or a square matrix"
                )
            tail, head = self.add_node(key[0]), self.add_node(key[1])
            if merge_mirrored:
                if (head, tail, identity(variable)) in seen:
                    continue
                seen.add((tail, head, identity(variable)))
            self.variables.append(variable)
            self.variables.labels.append(key)
            self.tail.append(tail)
            self.head.append(head)

    def add_node(self, node: Hashable) -> int:
        return self.number.setdefault(node, len(self.number))

    def has_node(self, node: Hashable) -> bool:
        return node in self.number

    def node(self, node: Any, role: str) -> int:
        # True and False would pass for the nodes 1 and 0.
        if isinstance(node, bool | np.bool_) and not any(isinstance(n, bool | np.bool_) for n in self.number):
            raise InputError(f"the {role} {node!r} is no node; give nodes, not a mask")
        try:
            return self.number[node]
        except (KeyError, TypeError):
            some = ", ".join(map(repr, list(self.number)[:3]))
            raise InputError(f"the {role} {node!r} is on no arc; nodes look like {some}") from None
