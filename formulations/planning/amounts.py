"""Loads that a user's model sets, in one period or in all: the argument ``amounts`` of ``add_to``."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.common.amounts import Amounts
from formulations.tree_design.interface import NodeAmounts
from mipcallbacks.toolkit import Floats, InputError, Ints, Result

from .statement import PlanStatement

PlanKey = tuple[int, Hashable, int]
"""A period, a node and a kind of load."""


@dataclass(frozen=True)
class PlanAmounts:
    """One amount for each period that an expression holds in. They are in the order of the periods."""

    keys: list[PlanKey]
    given: NodeAmounts
    source: Ints
    """For each key, its expression among those that were given."""

    @staticmethod
    def read(model: Any, statement: PlanStatement, active: Any, reactive: Any) -> "PlanAmounts":
        """Check both mappings, either of which may be None. Raises ``InputError``, and changes nothing."""
        first = statement.periods[0]
        places = {
            key: _place(statement, name, key)
            for name, each in (("amounts", active), ("reactive_amounts", reactive))
            for key, _ in (each.items() if hasattr(each, "items") else ())
        }
        # To the reader of a single tree's amounts, each key is a node.
        roots = tuple(key for key, (_, node) in places.items() if node in first.roots)
        as_nodes = replace(first, loads=dict.fromkeys(places, (0.0, 0.0)), roots=roots)
        given, source = NodeAmounts.read(model, as_nodes, active, reactive), dict[PlanKey, int]()
        for k, (key, kind) in enumerate(given.keys):
            period, node = places[key]
            if period is not None:  # it goes before one for all periods
                source[period, node, kind] = k
                continue
            for each in range(len(statement.periods)):
                source.setdefault((each, node, kind), k)
        keys = sorted(source, key=lambda key: key[0])
        return PlanAmounts(keys, given, np.array([source[key] for key in keys], np.int64))

    @property
    def amounts(self) -> Amounts:
        """In the order of ``keys``."""
        given, source = self.given.amounts, self.source
        by_amount = {name: getattr(given, name)[source] for name in ("lower", "upper", "step", "constant")}
        expressions = given.expressions.take(source)
        return replace(given, positions=np.arange(len(source)), expressions=expressions, **by_amount)

    def applied_to(self, statement: PlanStatement) -> PlanStatement:
        """The statement whose periods have these ``ranges``."""
        amounts = self.amounts
        ranges: list[dict[tuple[Hashable, int], tuple[float, float]]] = [{} for _ in statement.periods]
        for (period, node, kind), lower, upper in zip(self.keys, amounts.lower, amounts.upper, strict=True):
            ranges[period][node, kind] = float(lower), float(upper)
        periods = (replace(each, ranges=own) for each, own in zip(statement.periods, ranges, strict=True))
        return replace(statement, periods=tuple(periods))

    def values(self, result: Result) -> Floats:
        """Those of the user's own expressions, in a result that has a solution."""
        return self.given.values(result)[self.source]

    def by_place(self, values: Floats, kind: int) -> dict[tuple[int, Hashable], float]:
        """Those of the values that are of this kind, by period and node."""
        pairs = zip(self.keys, values.tolist(), strict=True)
        return {(period, node): value for (period, node, own), value in pairs if own == kind}


def _place(statement: PlanStatement, name: str, key: Any) -> tuple[int | None, Hashable]:
    """The period, or None for all, and the node. A key that is a node's id is read as that."""
    nodes, count = statement.periods[0].loads, len(statement.periods)

    def is_period(value: Any) -> bool:
        return isinstance(value, int | np.integer) and not isinstance(value, bool) and 0 <= int(value) < count

    if key in nodes:
        return None, key
    if isinstance(key, tuple) and len(key) == 2:
        if is_period(key[0]) and key[1] in nodes:
            return int(key[0]), key[1]
        if is_period(key[1]) and key[0] in nodes:
            raise InputError(f"{name}: the period comes before the node, so give {key[::-1]!r}, not {key!r}")
    raise InputError(
        f"{name}: a key must be a node's id, or (period, id) with a period from 0 to {count - 1}, not {key!r}"
    )
