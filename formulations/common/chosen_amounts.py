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


def saved_amounts(amounts: Mapping[int, float]) -> dict[str, Any]:
    """The answer's optional key."""
    return {"amounts": [{"demand": k, "amount": each} for k, each in amounts.items()]} if amounts else {}


def amounts_in(answer: Mapping[str, Any], demands: int) -> dict[int, float]:
    """The reverse, for a ``verify``. Raises ``Rejected``."""
    if "amounts" not in answer:
        return {}
    if answer.get("embedded") is not True:
        raise Rejected("only a block's answer may have amounts of its own")
    amounts = {}
    for entry in entries(answer, "amounts"):
        if type(position := entry.get("demand")) is not int or not 0 <= position < demands:
            raise Rejected(f"there is an amount for the demand position {position!r}, which does not exist")
        amounts[position] = number(entry.get("amount"), f"the amount of the demand at position {position}")
    return amounts
