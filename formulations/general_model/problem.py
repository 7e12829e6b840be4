"""The problem as the command line meets it, and the fields that steer its decomposition."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import mipcallbacks
from formulations.common.problem import Problem, with_verification
from mipcallbacks.toolkit import (
    Content,
    Context,
    Flags,
    Indicator,
    InputError,
    MatrixModel,
    ModelFile,
    QuadraticRow,
    Record,
    Result,
    SpecialOrderedSet,
    TwoStageFile,
    TwoStageModel,
    Verification,
    point_of,
    run,
)

from .solution import ModelSolution, TwoStageSolution
from .verify import verify
from .verify_scenarios import verify_saved, verify_stages

_EXTRAS = {QuadraticRow: "quadratic rows", Indicator: "indicators", SpecialOrderedSet: "SOS"}
_SETTINGS = ("master", "cuts", "strong", "workers")
_NAME = re.compile(r"(?:\[[^\]]*\]|\([^)]*\)|[^\s,])+")
"""One name in a list with commas or spaces. A comma inside brackets is part of a name, as in x[1,2]."""


class GeneralModel(Problem[ModelSolution]):
    """A model from an MPS or LP file, or a two-stage programme from SMPS files.

    The methods ``"auto"``, ``"callback"`` and ``"loop"`` are those of ``mipcallbacks.benders``. ``"compact"``
    solves the model whole.

    Args:
        file: From ``instances.read``. Its fields ``cuts``, ``strong`` and ``workers`` go to ``benders``. So
            does ``master``, which names the complicating variables, with ``*`` and ``?`` as wildcards.

    Raises:
        InputError: The file holds a network, or a field is unknown or not usable.
    """

    methods = ("auto", "callback", "loop", "compact")

    def __init__(self, file: Content, /) -> None:
        if not isinstance(file, ModelFile | TwoStageFile):
            raise file.fields.error("the problem 'model' needs an MPS or LP file, not a network", "problem")
        if isinstance(file, TwoStageFile):  # the reader has taken its own, but a misspelt one is left
            file.fields.allow_only("problem", *_SETTINGS, "scenarios", "seed", "tim", "sto")
        names = file.model.core.names if isinstance(file, TwoStageFile) else file.model.names
        self._file, self._settings = file, _benders_settings(file.fields, names)
        if isinstance(file, TwoStageFile) and "master" in self._settings:
            self._settings["master"] = _in_every_scenario(file.model, self._settings["master"])
        self._reading = file.reading

    def describe(self) -> str:
        """One line with the model's sense and size, and the reader's notes."""
        file = self._file
        sizes = _sizes_by_stage(file) if isinstance(file, TwoStageFile) else _sizes(file.model)
        model = file.model.core if isinstance(file, TwoStageFile) else file.model
        return "; ".join([f"{'maximise' if model.maximise else 'minimise'}: {sizes}", *file.notes])

    @staticmethod
    def _load_kernels() -> None:
        """It has none."""

    def _solve(self, method: str, context: Context) -> ModelSolution:
        file = self._file
        if method == "compact":
            whole = file.model.extensive_form() if isinstance(file, TwoStageFile) else file.model
            result, split = run(whole, [], context), dict[str, Any]()
        else:
            result, split = self._solve_by_benders(method, context)
        if isinstance(file, TwoStageFile):
            return _two_stage_solution(file, result, split)
        solution = ModelSolution.from_result(result, problem="model", **split)
        if result.objective is not None:
            point = result.value(np.arange(file.model.width)).tolist()
            solution = replace(solution, values=dict(zip(file.model.names, point, strict=True)))
            solution = with_verification(solution, self.verify(solution))
        return solution

    def _solve_by_benders(self, method: str, context: Context) -> tuple[Result, dict[str, Any]]:
        """The result, and the solution's fields for the size of the decomposition."""
        shared = ("solver", "time_limit", "gap", "threads", "seed", "progress", "solver_log")
        try:
            result = mipcallbacks.benders(
                self._file.model,
                method=method,
                **{name: getattr(context.options, name) for name in shared},
                **self._settings,
            )
        except InputError as error:
            raise self._file.fields.error(f"{error.cause}; --method compact solves it whole") from None
        reason = result.method_reason if method == "auto" else ""
        return result, {"blocks": result.blocks, "master_size": result.master_size, "method_reason": reason}

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        file = self._file
        return verify_saved(file, saved) if isinstance(file, TwoStageFile) else verify(file, saved)


def _sizes(model: MatrixModel) -> str:
    extras = Counter(_EXTRAS[type(each)] for each in model.extras.constraints)
    parts = [
        _counts(model.integer, len(model.rows)),
        f"{len(model.rows.value):,} nonzeros",
        *(f"{count:,} {kind}" for kind, count in extras.items()),
    ]
    if model.extras.objective:
        parts.append("a quadratic objective")
    return ", ".join(parts)


def _sizes_by_stage(file: TwoStageFile) -> str:
    model, core = file.model, file.model.core
    first = _counts(core.integer[: model.first_width], model.first_height)
    second = _counts(core.integer[model.first_width :], len(core.rows) - model.first_height)
    scenarios = file.sample or f"{len(model):,} scenarios"
    return f"two stages, {scenarios}; first stage: {first}; each scenario: {second}"


def _counts(integer: Flags, height: int) -> str:
    return f"{len(integer):,} variables ({integer.sum():,} integer), {height:,} rows"


def _two_stage_solution(file: TwoStageFile, result: Result, split: dict[str, Any]) -> TwoStageSolution:
    """Verified on its arrays, since the second stage may have millions of values."""
    model, width = file.model, file.model.first_width
    solution = TwoStageSolution.from_result(
        result,
        problem="model",
        probabilities=model.probability,
        sample=file.sample,
        second_names=model.core.names[width:],
        **split,
    )
    if result.objective is None or (point := point_of(result)) is None:
        return solution
    first, second = point[:width], point[width : model.width].reshape(len(model), -1)
    values = dict(zip(model.core.names[:width], first.tolist(), strict=True))
    verification = verify_stages(file, first, second, result.objective)
    return with_verification(replace(solution, values=values, second_stage=second), verification)


def _in_every_scenario(model: TwoStageModel, columns: list[int]) -> list[int] | None:
    """The extensive form's columns for these of the core. None stands for just the first stage."""
    if columns == list(range(model.first_width)):
        return None
    first = [column for column in columns if column < model.first_width]
    shifts = np.arange(len(model)) * model.second_width
    return first + np.add.outer(shifts, np.array(columns[len(first) :], dtype=int)).ravel().tolist()


def _benders_settings(fields: Record, names: Sequence[str]) -> dict[str, Any]:
    """Keyword arguments of ``benders``, checked here so that an error names the file."""
    fields.allow_only("problem", *_SETTINGS)
    settings = {name: value for name, value in fields.values.items() if name != "problem"}
    cuts = settings.get("cuts", "auto")
    if not _is_count(cuts) and cuts not in ("auto", "single", "multi"):
        raise fields.error(f"'cuts' must be auto, single, multi or a whole number >= 1, not {cuts!r}")
    if not isinstance(strong := settings.get("strong", True), bool):
        raise fields.error(f"'strong' must be true or false, not {strong!r}")
    if not _is_count(workers := settings.get("workers", 1)):
        raise fields.error(f"'workers' must be a whole number >= 1, not {workers!r}")
    if "master" in settings:
        settings["master"] = _master_columns(fields, names)
    return settings


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 1


def _master_columns(fields: Record, names: Sequence[str]) -> list[int]:
    """The columns that the field ``master`` names. An exact name is never read as a pattern."""
    given, columns = fields.values["master"], {name: column for column, name in enumerate(names)}
    if isinstance(given, str | int):
        given = [given] if given in columns else _NAME.findall(str(given))
    if not isinstance(given, list | tuple) or not given:
        raise fields.error("'master' must list names of variables, such as master=open*,size")
    chosen = set()
    for pattern in map(str, given):
        if pattern in columns:
            chosen.add(columns[pattern])
            continue
        expression = _with_wildcards(pattern)
        found = [column for name, column in columns.items() if expression.fullmatch(name)]
        if not found:
            examples = ", ".join(dict.fromkeys([names[0], names[len(names) // 2], names[-1]]))
            raise fields.error(f"'master': no variable matches {pattern!r}; the names look like {examples}")
        chosen.update(found)
    return sorted(chosen)


def _with_wildcards(pattern: str) -> re.Pattern[str]:
    """Only * and ? are special. To fnmatch, the brackets in open[*] would mean something too."""
    literal = re.escape(re.sub(r"\*+", "*", pattern))
    return re.compile(literal.replace(r"\*", ".*").replace(r"\?", "."))
