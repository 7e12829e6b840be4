"""From the arguments of ``compare`` to its instances, each with the methods to run on it."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.core.log import log
from mipcallbacks.core.steps import AnyPlugin
from mipcallbacks.problems.files import load_problem

from .analysis import grouped
from .baselines import Baseline, require_baseline
from .digests import digest, digest_of_bytes
from .job import DEFAULT_METHOD, Row
from .packing import CURE_FOR_BASELINE, CURE_FOR_INSTANCE, Packed
from .subjects import (
    ENGINE_METHODS,
    FORMS,
    MODEL_METHODS,
    USUAL_METHODS,
    Form,
    is_function,
    is_pair,
    is_problem,
    package_of,
)
from .survey import UNUSABLE, Survey

notices = log.getChild("campaigns")
"""Runs that are not made, at level INFO. Unlike the decisions in a solve, the command always shows these."""


@dataclass
class Instance:
    """One of the campaign's."""

    name: str
    source: Path | Packed
    methods: list[str]
    """Ours, to run on it."""
    baselines: dict[str, Packed]
    """By name, each packed with the instance."""
    is_function: bool = False
    content: str = ""
    """Tells it from other instances that have had its name in the results file."""
    digests: dict[str, str] | None = None
    """Of its model by solver, as far as they are known. None for a file, or if no rows are kept."""
    offered: Sequence[str] = field(default_factory=list)
    """The names of all its methods."""


def listed(values: Any, name: str) -> list[Any]:
    """One value or many as a list without repeats."""
    if not (unique := list(dict.fromkeys(_one_or_many(values)))):
        raise InputError(f"{name} must name at least one")
    return unique


def _one_or_many(values: Any) -> list[Any]:
    is_one = isinstance(values, str) or package_of(values) is not None or is_pair(values)
    return list(values) if isinstance(values, Iterable) and not is_one else [values]


def methods_and_baselines(methods: Any, baselines: Any) -> tuple[list[str] | None, dict[str, Baseline]]:
    """The names of our methods, or None for the default, and the user's functions from both arguments."""
    given = [] if methods is None else [methods] if isinstance(methods, Mapping) else _one_or_many(methods)
    if methods is not None and not given:
        raise InputError("methods must name at least one")
    functions = [each for each in given if callable(each) or isinstance(each, Mapping)]
    names = [each for each in given if not (callable(each) or isinstance(each, Mapping))]
    if baselines is not None:
        functions += [baselines] if isinstance(baselines, Mapping) else _one_or_many(baselines)
    named: dict[str, Baseline] = {}
    for each in functions:
        items = each.items() if isinstance(each, Mapping) else [(_name_of_baseline(each, named), each)]
        for name, function in items:
            require_baseline(name, function)
            if named.setdefault(str(name), function) is not function:
                raise InputError(f"two baselines are called {name!r}")
    require_free_names(named, (*MODEL_METHODS, DEFAULT_METHOD))
    return None if methods is None else [name for name in dict.fromkeys(names) if name not in named], named


def require_free_names(baselines: Iterable[str], methods: Sequence[str]) -> None:
    """In the tables, a method goes by its name alone."""
    for name in baselines:
        if name in methods:
            raise InputError(
                f"the baseline {name!r} has the name of a method; give another, as in baselines={{'mine': f}}"
            )


def _name_of_baseline(function: Any, taken: Mapping[str, Baseline]) -> str:
    own = getattr(getattr(function, "func", function), "__name__", "")
    stem = own if own.isidentifier() else "baseline"
    stem = f"own {stem}" if stem in (*MODEL_METHODS, DEFAULT_METHOD) else stem
    names = (stem if number == 1 else f"{stem} {number}" for number in range(1, len(taken) + 2))
    return next(name for name in names if taken.get(name, function) is function)


def named_instances(instances: Any) -> dict[str, Any]:
    """A file, function or model goes by its own name. Two files that share one go by their whole paths."""
    if _is_arguments_of_benders(instances):
        instances = [instances]
    if not isinstance(instances, Mapping):
        sources = list({_identity(each): each for each in _one_or_many(instances)}.values())
        names = list(map(_own_name, sources))
        instances = {
            name
            if names.count(name) == 1
            else str(each)
            if _is_file(each)
            else f"{name} {number}".strip(): each
            for number, (name, each) in enumerate(zip(names, sources, strict=True), 1)
        }
        if not instances:
            raise InputError("instances must name at least one")
    for name, source in instances.items():
        if not _is_instance(source):
            raise InputError(
                f"the instance {name!r} must be a file, a function, {FORMS}; not {type(source).__name__}"
            )
    return {str(name): source for name, source in instances.items()}


def _is_arguments_of_benders(given: Any) -> bool:
    """As opposed to instances that happen to be called "model" and "master"."""
    if not isinstance(given, dict) or "model" not in given:
        return False
    others = [given[name] for name in ("master", "blocks", "plugins") if name in given]
    return any(
        not (_is_file(each) or is_function(each) or is_pair(each) or isinstance(each, type(given["model"])))
        for each in others
    ) and not (_is_file(given["model"]) or is_function(given["model"]))


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_instance(source: Any) -> bool:
    """Whether it may be. What a model has to be, the survey finds out."""
    if isinstance(source, dict):
        return "model" in source
    if isinstance(source, tuple | list):
        return is_pair(source)
    return source is not None and not isinstance(source, int | float | bytes | AnyPlugin)


def _identity(source: Any) -> Any:
    """A model's ``==`` may build a constraint."""
    return source if _is_file(source) else id(source)


def _own_name(source: Any) -> str:
    if _is_file(source):
        return Path(source).name
    if is_function(source):
        return getattr(source, "__name__", "")
    model = source.get("model") if isinstance(source, dict) else source[0] if is_pair(source) else source
    name = getattr(model, "name", None)
    is_own = isinstance(name, str) and name not in ("", "unknown", "NoName")  # Pyomo's and PuLP's defaults
    return str(name) if is_own else "problem" if is_problem(model) else "model"


def prepared(
    sources: Mapping[str, Any],
    wanted: list[str] | None,
    baselines: Mapping[str, Baseline],
    settings: Mapping[str, Any],
) -> list[Instance]:
    """Every file is read and all else is pickled here, so that a fault is reported before any run."""
    instances = [_instance(name, source, wanted, settings) for name, source in sources.items()]
    offered = {method for each in instances for method in each.offered}
    for method in wanted or ():
        if method not in offered and method != DEFAULT_METHOD:
            raise InputError(unknown("method", method, sorted(offered)))
    require_free_names(baselines, [method for each in instances for method in each.methods])
    for instance, source in zip(instances, sources.values(), strict=True):
        source = instance.source if _is_file(source) else source
        for name, function in baselines.items():
            instance.baselines[name] = Packed.of(
                source, function, f"the baseline {name!r}", CURE_FOR_BASELINE
            )
    return instances


def _instance(name: str, source: Any, wanted: list[str] | None, settings: Mapping[str, Any]) -> Instance:
    if _is_file(source):
        problem, _, files = load_problem(source, settings)
        content, methods = digest_of_bytes("".join(files.values()).encode()), _methods_of(problem, wanted)
        offered = [*getattr(problem, "methods", ()), *methods]
        return Instance(name, Path(source).resolve(), methods, {}, content=content, offered=offered)
    packed = Packed.of(source, None, f"the instance {name!r}", CURE_FOR_INSTANCE)
    methods = list(ENGINE_METHODS) if wanted is None else wanted
    if is_function(source):  # it may return a problem, with methods of any name
        return Instance(name, packed, methods, {}, is_function=True, offered=methods)
    if is_problem(source):
        methods = _methods_of(source, wanted)
        return Instance(name, packed, methods, {}, offered=[*getattr(source, "methods", ()), *methods])
    methods = _those_of(methods, MODEL_METHODS, lambda: name)
    return Instance(name, packed, methods, {}, offered=MODEL_METHODS)


def _methods_of(problem: Any, wanted: list[str] | None) -> list[str]:
    if not (known := getattr(problem, "methods", ())):
        return [DEFAULT_METHOD] if wanted is None else wanted
    if wanted is None:
        return [each for each in known if each in (known[0], *USUAL_METHODS)]
    return _those_of(wanted, known, problem.describe)


def _those_of(wanted: list[str], known: Sequence[str], describe: Callable[[], str]) -> list[str]:
    """A method that an instance lacks is left out, so that it does not count as a failure."""
    if lacking := [each for each in wanted if each not in (*known, DEFAULT_METHOD)]:
        notices.info("%s is not run on %s", " or ".join(map(str, lacking)), describe())
    return [each for each in wanted if each not in lacking]


def surveys(
    instances: Sequence[Instance],
    solvers: Sequence[str],
    memory_limit: float,
    *,
    has_methods: bool,
    keeps_rows: bool,
) -> list[Survey]:
    """One for each instance that has to be built, and one for all that only has to load."""
    planned, to_load = [], list[Packed]()
    survey = partial(Survey, memory_limit=memory_limit, wants_digests=keeps_rows)
    for each in instances:
        packed = [*([each.source] if isinstance(each.source, Packed) else []), *each.baselines.values()]
        if isinstance(each.source, Path) or (each.is_function and has_methods and not keeps_rows):
            to_load += packed
        else:
            planned.append(survey(each.name, each.source, to_load=packed, to_build_for=solvers))
    return [survey("", to_load[0], to_load=to_load), *planned] if to_load else planned


def take_findings(
    instances: Sequence[Instance], findings: Iterable[Row], kept: Sequence[Row] | None, *, has_methods: bool
) -> None:
    """Complete the instances from the surveys' rows. ``kept`` are the results file's, if there is one."""
    found = {}
    for row in findings:
        if row["status"] == UNUSABLE:
            raise InputError(row["message"])
        if row["status"] == "built":
            found[row["instance"]] = row
    for instance in instances:
        if isinstance(instance.source, Path):
            continue
        row = found.get(instance.name, {})
        if row.get("form") == Form.MODEL and not has_methods:
            instance.methods = row["methods"]
        if kept is not None:
            instance.digests = row.get("digests", {})
            is_known_by_name = instance.is_function and row.get("form") != Form.MODEL
            instance.content = _content(instance, kept, is_known_by_name)


def _content(instance: Instance, kept: Sequence[Row], is_known_by_name: bool) -> str:
    """That of the rows which are of this very model, or else a new one.

    It is not simply the digest, which differs by solver if a function builds for each in its own API. And
    the first release knew a function's pair or problem by its name alone: those rows have no digest.
    """
    digests = instance.digests or {}

    def is_of_this_model(row: Row) -> bool:
        if "model_digest" not in row:
            return is_known_by_name and not row.get("content")
        return bool(digests.get(row["solver"], row["model_digest"] if digests else "") == row["model_digest"])

    own = (row for row in kept if row["instance"] == instance.name)
    by_content = grouped(own, lambda row: str(row.get("content", "")))
    for content, rows in by_content.items():
        if all(map(is_of_this_model, rows)):
            return content
    if by_content:
        notices.info("%s has changed since the results file's runs, so they are made again.", instance.name)
    return "" if is_known_by_name and "" not in by_content else digest(sorted(digests.items()))
