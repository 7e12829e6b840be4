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
    Indicator,
    InputError,
    ModelFile,
    QuadraticRow,
    Record,
    Result,
    SpecialOrderedSet,
    Verification,
    run,
)

from .solution import ModelSolution
from .verify import verify

_EXTRAS = {QuadraticRow: "quadratic rows", Indicator: "indicators", SpecialOrderedSet: "SOS"}
_NAME = re.compile(r"(?:\[[^\]]*\]|\([^)]*\)|[^\s,])+")
"""One name in a list with commas or spaces. A comma inside brackets is part of a name, as in x[1,2]."""


class GeneralModel(Problem[ModelSolution]):
    """A model from an MPS or LP file.

    The methods ``"callback"`` and ``"loop"`` are those of ``mipcallbacks.benders``. ``"compact"`` solves the
    model whole.

    Args:
        file: From ``instances.read``. Its fields ``cuts``, ``strong`` and ``workers`` go to ``benders``. So
            does ``master``, which names the complicating variables, with ``*`` and ``?`` as wildcards.

    Raises:
        InputError: The file holds a network, or a field is unknown or not usable.
    """

    methods = ("callback", "loop", "compact")

    def __init__(self, file: Content, /) -> None:
        if not isinstance(file, ModelFile):
            raise file.fields.error("the problem 'model' needs an MPS or LP file, not a network", "problem")
        self._file, self._settings = file, _benders_settings(file.fields, file.model.names)
        self._reading = file.reading

    def describe(self) -> str:
        """One line with the model's sense and size, and the reader's notes."""
        model = self._file.model
        extras = Counter(_EXTRAS[type(each)] for each in model.extras.constraints)
        parts = [
            f"{model.width:,} variables ({model.integer.sum():,} integer)",
            f"{len(model.rows):,} rows",
            f"{len(model.rows.value):,} nonzeros",
            *(f"{count:,} {kind}" for kind, count in extras.items()),
        ]
        if model.extras.objective:
            parts.append("a quadratic objective")
        sense = "maximise" if model.maximise else "minimise"
        return "; ".join([f"{sense}: {', '.join(parts)}", *self._file.notes])

    @staticmethod
    def _load_kernels() -> None:
        """It has none."""

    def _solve(self, method: str, context: Context) -> ModelSolution:
        model = self._file.model
        if method == "compact":
            result, sizes = run(model, [], context), dict[str, int]()
        else:
            result, sizes = self._solve_by_benders(context.with_options(method=method))
        solution = ModelSolution.from_result(result, problem="model", **sizes)
        if result.objective is not None:
            point = result.value(np.arange(model.width)).tolist()
            solution = replace(solution, values=dict(zip(model.names, point, strict=True)))
            solution = with_verification(solution, self.verify(solution))
        return solution

    def _solve_by_benders(self, context: Context) -> tuple[Result, dict[str, int]]:
        """The result, and the solution's fields for the size of the decomposition."""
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


def _benders_settings(fields: Record, names: Sequence[str]) -> dict[str, Any]:
    """Keyword arguments of ``benders``, checked here so that an error names the file."""
    fields.allow_only("problem", "master", "cuts", "strong", "workers")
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
