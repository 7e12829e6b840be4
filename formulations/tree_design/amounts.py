"""Loads that a user's model sets: the arguments ``amounts`` and ``reactive_amounts`` of ``add_to``."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.common.amounts import Amounts, read_amounts
from mipcallbacks.toolkit import Floats, InputError, Result, Rows

from .statement import ACTIVE, REACTIVE, AmountKey, TreeStatement


@dataclass(frozen=True)
class NodeAmounts:
    """The user's expressions, and the load that each sets. Those of sources are left out."""

    keys: list[AmountKey]
    amounts: Amounts

    @staticmethod
    def read(model: Any, statement: TreeStatement, active: Any, reactive: Any) -> "NodeAmounts":
        """Check both mappings, either of which may be None. Raises ``InputError``, and changes nothing."""
        nodes = list(statement.loads)
        number = {node: position for position, node in enumerate(nodes)}

        def position_of(node: Hashable) -> int:
            if node not in number:
                raise InputError(f"no node has the id {node!r}; the keys are ids, such as {nodes[-1]!r}")
            return number[node]

        first = read_amounts(model, active, position_of, may_be_negative=True)
        try:
            second = read_amounts(model, reactive, position_of, may_be_negative=True)
        except InputError as error:  # each of its messages starts with the other keyword
            raise InputError(f"reactive_{error}") from None
        keys = [
            (nodes[k], kind) for each, kind in ((first, ACTIVE), (second, REACTIVE)) for k in each.positions
        ]
        counts = np.array([node not in statement.roots for node, _ in keys], bool)
        shifted = replace(second.expressions, index=second.expressions.index + len(first.variables))
        by_amount = {
            name: np.r_[getattr(first, name), getattr(second, name)][counts]
            for name in ("positions", "lower", "upper", "step", "constant")
        }
        amounts = Amounts(
            variables=first.variables + second.variables,
            expressions=Rows.stack([first.expressions, shifted]).take(counts),
            **by_amount,
        )
        return NodeAmounts([key for key, does in zip(keys, counts, strict=True) if does], amounts)

    def applied_to(self, statement: TreeStatement) -> TreeStatement:
        """The statement with these ``ranges``."""
        ranges = zip(self.amounts.lower.tolist(), self.amounts.upper.tolist(), strict=True)
        return replace(statement, ranges=dict(zip(self.keys, ranges, strict=True)))

    def values(self, result: Result) -> Floats:
        """Those of the user's own expressions, in a result that has a solution."""
        amounts, rows = self.amounts, self.amounts.expressions
        values = np.asarray(result.value(amounts.variables)) if amounts.variables else np.zeros(0)
        sums = rows.sum(rows.value * values[rows.index]) + amounts.constant
        return np.asarray(np.clip(sums, amounts.lower, amounts.upper))

    def by_node(self, values: Floats, kind: int) -> dict[Hashable, float]:
        """Those of the values that are of this kind."""
        return {
            node: value for (node, own), value in zip(self.keys, values.tolist(), strict=True) if own == kind
        }
