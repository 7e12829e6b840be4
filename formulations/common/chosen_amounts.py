"""The values that a user's model may give an amount, and those that it gave, as a saved answer lists them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .amounts import Amounts
from .verifying import Rejected, entries, number


class AmountRange(NamedTuple):
    """An amount lies from ``lower`` to ``upper``, in whole steps from the first unless ``step`` is 0."""

    lower: float
    upper: float
    step: float

    @property
    def least_routed(self) -> float:
        """No amount that needs a route is smaller."""
        return self.lower or self.step

    def nearest(self, amount: float) -> float:
        """Of those that it can take."""
        if self.step:
            amount = self.lower + self.step * round((amount - self.lower) / self.step)
        return float(min(max(amount, self.lower), self.upper))


def amount_ranges(amounts: Amounts) -> dict[int, AmountRange]:
    """By the demand's position."""
    ranges = map(AmountRange, amounts.lower.tolist(), amounts.upper.tolist(), amounts.step.tolist())
    return dict(zip(amounts.positions.tolist(), ranges, strict=True))


def saved_amounts(
    amounts: Mapping[Any, float], key: str = "amounts", kind: str = "demand", name: str = "amount"
) -> dict[str, Any]:
    """The answer's optional ``key``: a list of records, each with the fields ``kind`` and ``name``."""
    return {key: [{kind: k, name: each} for k, each in amounts.items()]} if amounts else {}


def amounts_in(
    answer: Mapping[str, Any], count: int, key: str = "amounts", kind: str = "demand", name: str = "amount"
) -> dict[int, float]:
    """The reverse, for a ``verify``, by the position among ``count`` demands or arcs. Raises ``Rejected``."""
    if key not in answer:
        return {}
    require_block_for(answer, key)
    amounts = {}
    for entry in entries(answer, key):
        if type(position := entry.get(kind)) is not int or not 0 <= position < count:
            raise Rejected(f"{key!r} has the {kind} position {position!r}, which does not exist")
        amounts[position] = number(entry.get(name), f"the {name} of the {kind} at position {position}")
    return amounts


def require_block_for(answer: Mapping[str, Any], *keys: str) -> None:
    """Raise ``Rejected`` if the answer has one of these keys and is not a block's."""
    for key in keys:
        if key in answer and answer.get("embedded") is not True:
            raise Rejected(f"only a block's answer may have {key!r}")
