"""A value for each of a file's variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mipcallbacks.toolkit import Solution


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelSolution(Solution):
    """The solution of a ``GeneralModel``.

    Attributes:
        values: Of every variable, by name; None if there is no solution.
        blocks: The number of Benders subproblems; None if the model was solved whole.
        master_size: The master's variables, estimates included; None if the model was solved whole.
    """

    values: Mapping[str, float] | None = field(default=None, repr=False)
    blocks: int | None = None
    master_size: int | None = None

    def summary(self) -> dict[str, str]:
        if self.blocks is None:
            return {}
        return {"Split": f"master variables with estimates: {self.master_size:,}; blocks: {self.blocks:,}"}

    def table(self) -> list[dict[str, Any]]:
        return [{"variable": name, "value": value} for name, value in (self.values or {}).items() if value]

    def records(self) -> dict[str, list[dict[str, Any]]]:
        rows = [{"variable": name, "value": value} for name, value in (self.values or {}).items()]
        return {"values": rows} if rows else {}

    def answer(self) -> dict[str, Any] | None:
        return None if self.values is None else {"values": dict(self.values)}

    def to_dict(self) -> dict[str, Any]:
        return {"blocks": self.blocks, "master_size": self.master_size, **super().to_dict()}
