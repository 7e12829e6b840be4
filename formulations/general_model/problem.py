"""The problem as the command line meets it."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import mipcallbacks
from mipcallbacks.drivers.options import Options
from mipcallbacks.drivers.run import run
from mipcallbacks.errors import InputError
from mipcallbacks.files.formats import Content
from mipcallbacks.files.model_file import ModelFile
from mipcallbacks.model import Indicator, QuadraticRow, SpecialOrderedSet
from mipcallbacks.result import Progress, Result
from mipcallbacks.solution import Solution, Verification, as_saved

from ..solving import certified, chosen_method, start_clock, stop_clock
from .settings import benders_settings
from .solution import ModelSolution
from .verify import verify

_EXTRAS = {QuadraticRow: "quadratic rows", Indicator: "indicators", SpecialOrderedSet: "SOS"}


class GeneralModel:
    """A model from an MPS or LP file."""

    methods = ("callback", "loop", "compact")
    """The first is the default."""

    def __init__(self, file: Content, /) -> None:
        if not isinstance(file, ModelFile):
            raise file.fields.error("the problem 'model' needs an MPS or LP file, not a network", "problem")
        self._file, self._settings = file, benders_settings(file.fields, file.model.names)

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

    def solve(
        self,
        *,
        solver: str = "auto",
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> ModelSolution:
        """Solve it and verify the answer. ``method`` is one of ``methods``; ``gap`` defaults to 1e-4."""
        method, model = chosen_method(method, self.methods), self._file.model
        options = start_clock(
            lambda: None, solver=solver, time_limit=time_limit, gap=gap, threads=threads, progress=progress
        )
        if method == "compact":
            result, split = run(model, [], options), dict[str, int]()
        else:
            result, split = self._decomposed(replace(options, method=method))
        solution = ModelSolution.from_result(result, problem="model", reading=self._file.reading, **split)
        if result.objective is not None:
            point = result.value(np.arange(model.width)).tolist()
            solution = replace(solution, values=dict(zip(model.names, point, strict=True)))
            solution = certified(solution, self.verify(solution))
        return stop_clock(solution, options, method)

    def _decomposed(self, options: Options) -> tuple[Result, dict[str, int]]:
        shared = ("method", "solver", "time_limit", "gap", "threads", "progress")
        try:
            result = mipcallbacks.benders(
                self._file.model, **{name: getattr(options, name) for name in shared}, **self._settings
            )
        except InputError as error:
            raise self._file.fields.error(f"{error.cause}; --method compact solves it whole") from None
        return result, {"blocks": result.blocks, "master_size": result.master_size}

    def verify(self, solution: Solution | Mapping[str, Any]) -> Verification:
        """Check a solution, or the content of a saved one, and recompute its objective from the file."""
        return verify(self._file, as_saved(solution))
