"""The problem as the command line meets it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import mipcallbacks
from formulations.common.problem import Problem, with_verification
from mipcallbacks.toolkit import (
    Content,
    Context,
    Indicator,
    InputError,
    ModelFile,
    QuadraticRow,
    Result,
    SpecialOrderedSet,
    Verification,
    run,
)

from .settings import benders_settings
from .solution import ModelSolution
from .verify import verify

_EXTRAS = {QuadraticRow: "quadratic rows", Indicator: "indicators", SpecialOrderedSet: "SOS"}


class GeneralModel(Problem[ModelSolution]):
    """A model from an MPS or LP file."""

    methods = ("callback", "loop", "compact")

    def __init__(self, file: Content, /) -> None:
        if not isinstance(file, ModelFile):
            raise file.fields.error("the problem 'model' needs an MPS or LP file, not a network", "problem")
        self._file, self._settings = file, benders_settings(file.fields, file.model.names)
        self._reading = file.reading

    def describe(self) -> str:
        model = self._file.model
        extras = Counter(_EXTRAS[type(each)] for each in model.extras.constraints)
        parts = [
            f"{model.width:,} variables ({model.integer.sum():,} integer)",
            f"{len(model.rows):,} rows",
            f"{len(model.rows.value):,} nonzeros",
            *(f"{count:,} {kind}" for kind, count in extras.items()),
            *["a quadratic objective"] * bool(model.extras.objective),
        ]
        sense = "maximise" if model.maximise else "minimise"
        return "; ".join([f"{sense}: {', '.join(parts)}", *self._file.notes])

    @staticmethod
    def _load_kernels() -> None:
        """It has none."""

    def _solve(self, method: str, context: Context) -> ModelSolution:
        model = self._file.model
        if method == "compact":
            result, split = run(model, [], context), dict[str, int]()
        else:
            result, split = self._decomposed(context.with_options(method=method))
        solution = ModelSolution.from_result(result, problem="model", **split)
        if result.objective is not None:
            point = result.value(np.arange(model.width)).tolist()
            solution = replace(solution, values=dict(zip(model.names, point, strict=True)))
            solution = with_verification(solution, self.verify(solution))
        return solution

    def _decomposed(self, context: Context) -> tuple[Result, dict[str, int]]:
        shared = ("method", "solver", "time_limit", "gap", "threads", "seed", "progress", "solver_log")
        try:
            result = mipcallbacks.benders(
                self._file.model,
                **{name: getattr(context.options, name) for name in shared},
                **self._settings,
            )
        except InputError as error:
            raise self._file.fields.error(f"{error.cause}; --method compact solves it whole") from None
        return result, {"blocks": result.blocks, "master_size": result.master_size}

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._file, saved)
