"""A value for each of a file's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mipcallbacks.toolkit import Floats, Sample, Solution

from .packing import packed

_MOST_LISTED = 250_000
"""A second stage with more values is saved packed: as text it would be slow to write and read."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelSolution(Solution):
    """The solution of a ``GeneralModel``.

    Attributes:
        values: Of every variable, by name; None if there is no solution.
        blocks: The number of Benders subproblems, or 0; None under the method ``"compact"``.
        master_size: The master's variables, estimates included; None under the method ``"compact"``.
        method_reason: What the method ``"auto"`` split off or kept, and why.
    """

    values: Mapping[str, float] | None = field(default=None, repr=False)
    blocks: int | None = None
    master_size: int | None = None
    method_reason: str = ""

    def summary(self) -> dict[str, str]:
        if self.blocks is None:
            return {}
        split = {"Split": f"master variables with estimates: {self.master_size:,}; blocks: {self.blocks:,}"}
        return split | ({"Choice": self.method_reason} if self.method_reason else {})

    def table(self) -> list[dict[str, Any]]:
        return [{"variable": name, "value": value} for name, value in (self.values or {}).items() if value]

    def records(self) -> dict[str, list[dict[str, Any]]]:
        rows = [{"variable": name, "value": value} for name, value in (self.values or {}).items()]
        return {"values": rows} if rows else {}

    def answer(self) -> dict[str, Any] | None:
        return None if self.values is None else {"values": dict(self.values)}

    def to_dict(self) -> dict[str, Any]:
        split = {"blocks": self.blocks, "master_size": self.master_size, "method_reason": self.method_reason}
        return split | super().to_dict()


@dataclass(frozen=True, kw_only=True, eq=False)
class TwoStageSolution(ModelSolution):
    """The solution of an SMPS programme. Its ``values`` are those of the first stage.

    Attributes:
        probabilities: Of the scenarios.
        sample: How they were drawn; None if they are all of the file's.
        second_names: The variables of the second stage.
        second_stage: Their values, in a row for each scenario; None if there is no solution.
    """

    probabilities: Floats = field(repr=False)
    sample: Sample | None
    second_names: Sequence[str] = field(repr=False)
    second_stage: Floats | None = field(default=None, repr=False)

    def summary(self) -> dict[str, str]:
        scenarios = f"all {len(self.probabilities):,} of the file"
        if self.sample:
            scenarios = f"{self.sample}; status, objective and bound hold for this sample only"
        return {"Scenarios": scenarios, **super().summary()}

    def table(self) -> list[dict[str, Any]]:
        return [{"first stage": row["variable"], "value": row["value"]} for row in super().table()]

    def answer(self) -> dict[str, Any] | None:
        if self.values is None or self.second_stage is None:
            return None
        stage: dict[str, Any] = {
            "variables": list(self.second_names),
            "probabilities": self.probabilities.tolist(),
        }
        if self.second_stage.size <= _MOST_LISTED:
            stage["values"] = self.second_stage.tolist()
        else:
            stage["packed"] = self._packed
        return {"values": dict(self.values), "second_stage": stage}

    @cached_property
    def _packed(self) -> str:
        assert self.second_stage is not None
        return packed(self.second_stage)

    def to_dict(self) -> dict[str, Any]:
        sizes = {"scenarios": len(self.probabilities), "sampled": self.sample is not None}
        return {**sizes, **super().to_dict()}
