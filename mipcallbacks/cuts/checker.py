"""Finding the cut that removes a solution known to be feasible."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.containers.arrangement import NO_POSITIONS, Arrangement
from mipcallbacks.core.containers.dialects import packages_of, variable_identity
from mipcallbacks.core.containers.kinds import is_labelled
from mipcallbacks.core.context import CallbackContext, PluginFunction
from mipcallbacks.core.cut import Cut
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log
from mipcallbacks.core.plugins import Heuristic, Lazy, Plugin, UserCuts, listed_plugins
from mipcallbacks.core.result import Result
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.steps import AnyPlugin, Prefer, Step
from mipcallbacks.core.tolerances import broken_by_candidate
from mipcallbacks.core.variables import VariableGroup
from mipcallbacks.core.written_rows import WrittenRows, is_written_row
from mipcallbacks.engine.separation import name_of, require_plugin

from .inputs import KeyedVariables, read_amount

_SHOWN_TERMS = 12
"""Of a cut in a message. The error's ``cut`` has them all."""


class InvalidCutError(Exception):
    """A plugin that ``check_cuts`` has wrapped made a cut that the known solution breaks.

    Each argument is also an attribute.

    Args:
        plugin: The plugin's name, as in the statistics.
        cut: The row, in your own keys. A ready-made plugin on several collections of variables has keys such
            as ``("cost", key)``.
        violation: By how much the known solution breaks the cut.
        point: The values for which the cut was made, as the plugin got them; for a ready-made plugin, a
            mapping from its keys.
    """

    def __init__(self, plugin: str, cut: Cut, violation: float, point: Any) -> None:
        super().__init__(plugin, cut, violation, point)
        self.plugin = plugin
        """Its name, as in the statistics."""
        self.cut = cut
        """The row, in your own keys."""
        self.violation = violation
        """By how much the known solution breaks the cut."""
        self.point = point
        """The values for which the cut was made."""

    def __str__(self) -> str:
        row = _cut_as_text(self.cut)
        return f"plugin {self.plugin!r} cut off the known solution by {self.violation:.6g}: {row}"


def check_cuts(
    plugins: AnyPlugin | Iterable[AnyPlugin], solution: Any, *, tolerance: float = 1e-6
) -> list[Plugin | Prefer]:
    """The same plugins, made to raise ``InvalidCutError`` at the first cut that removes ``solution``.

    Every row that they return is tested, wherever it was made. Each ``Lazy`` plugin is also asked about the
    solution itself, at once.

    Args:
        plugins: A plugin or several, your own or ready-made. A ``Heuristic`` makes no cuts and is not tested.
            A ``Presolve`` is left out, since it may remove solutions.
        solution: A ``Result`` on the same model, a mapping from variables to values, or pairs. A pair may
            also hold a collection of variables and their values, where keys left out count as 0.
        tolerance: As the feasibility tolerance of a solve: a smaller violation is not reported.

    Returns:
        Copies of the plugins, in their order and with the names that they would have in the statistics. Pass
        them to ``solve`` in place of the originals.

    Raises:
        InvalidCutError: If a ``Lazy`` plugin rejects the solution itself. The solve raises it for any later
            cut that removes the solution.
        InputError: If something is not a plugin, the solution has none of these forms or lacks a value for a
            plugin's variable, or the tolerance is not a finite number ≥ 0.
    """
    tolerance = read_amount(tolerance, "tolerance")
    known = solution if isinstance(solution, Result) else _read_solution(solution)
    checked, preferences = list[Plugin](), list[Prefer]()
    for plugin in listed_plugins(plugins):
        require_plugin(plugin)
        if isinstance(plugin, Prefer):
            preferences.append(plugin)
        if isinstance(plugin, Step):  # a presolve keeps only one optimum, so the others run without it
            continue
        name = name_of(plugin, {each.name for each in checked})
        if isinstance(plugin, Heuristic):
            checked.append(replace(plugin, name=name))
            continue
        separator = _CheckedSeparator(plugin, name, known, tolerance)
        if isinstance(plugin, Lazy):
            separator.try_solution()
        log.info("every cut of the plugin %r is tested against the known solution", name)
        checked.append(
            replace(plugin, separate=PluginFunction(plugin.separate).stand_in(separator), name=name)
        )
    return [*checked, *preferences]


class _CheckedSeparator:
    """Stands in for a plugin's separator, and tests what it returns against the known solution."""

    def __init__(
        self, plugin: Lazy | UserCuts, name: str, known: Result | dict[Hashable, float], tolerance: float
    ) -> None:
        self._separate, self._name, self._tolerance = PluginFunction(plugin.separate), name, tolerance
        given = Arrangement.of(plugin.variables)
        self._is_ready_made = isinstance(plugin.variables, KeyedVariables)
        self._keys = plugin.variables.labels if self._is_ready_made else given.keys
        positions = np.arange(len(given.variables))  # there is no model here, so these stand for columns
        given_rows = replace(given, read_rows=WrittenRows(given.variables, positions))
        self._group = VariableGroup(given_rows, lambda _: positions)
        self._solution = _known_values(KeyedVariables(given.variables, self._keys), known, name)

    def try_solution(self) -> None:
        """Separate the known solution itself, and run a generator to its end."""
        found = self(self._group.values(self._solution), CallbackContext(is_candidate=True))
        if isinstance(found, Iterator):
            list(found)

    def __call__(self, value: Any, context: CallbackContext | None = None) -> Any:
        found = self._separate(_copied(value), context)  # it may write into its argument
        if isinstance(found, Rows | list):
            self._test(found, value)
        elif isinstance(found, Iterable) and not is_written_row(found):
            return self._test_each(found, value)
        elif found is not None:
            self._test([found], value)
        return found

    def _test_each(self, cuts: Iterable[Cut], value: Any) -> Iterator[Cut]:
        """Stays a generator, so that a time limit can still stop it between two cuts."""
        for cut in cuts:
            self._test([cut], value)
            yield cut

    def _test(self, cuts: Rows | list[Any], value: Any) -> None:
        try:
            if isinstance(cuts, list) and not all(isinstance(each, Cut) for each in cuts):
                cuts = self._group.rows(cuts)
            cuts = cuts if isinstance(cuts, Rows) else self._group.read(cuts, value)
            rows, solution = self._group.rows(cuts), self._solution
        except InputError as error:
            raise InputError(f"plugin {self._name!r}: {error}") from None
        # Scale small rows up, so that the tolerance does not hide their violation.
        largest = rows.largest(np.abs(rows.value))
        scaled = rows.scaled(1 / np.where((largest > 0) & (largest < 1), largest, 1.0))
        is_broken = broken_by_candidate(scaled, solution, solution == solution.round(), self._tolerance)
        if not is_broken.any():
            return
        first = is_broken.nonzero()[0][:1]
        row = rows.take(first)
        if isinstance(cuts, Rows):
            cut = Cut([self._keys[k] for k in row.index], row.value, row.lower[0], row.upper[0])
        else:
            cut = cuts[first[0]]
        point = dict(zip(self._keys, value.tolist(), strict=True)) if self._is_ready_made else value
        raise InvalidCutError(self._name, cut, float(row.violation(solution)[0]), point)


def _copied(value: Any) -> Any:
    """Named groups need a copy of each."""
    if isinstance(value, dict) and not all(isinstance(each, float) for each in value.values()):
        return {name: _copied(each) for name, each in value.items()}
    return copy(value)


def _read_solution(solution: Any) -> dict[Hashable, float]:
    """The value of each variable, under its ``variable_identity``."""
    expected = "the solution must be a Result, a mapping from variables to values, or pairs of them"
    if not isinstance(solution, Iterable):
        raise InputError(f"{expected}, not {type(solution).__name__}")
    if is_labelled(solution) or "xarray" in packages_of(type(solution)):
        raise InputError(f"{expected}; for values by label, pass [(x, values)]")
    known: dict[Hashable, float] = {}
    for pair in solution.items() if isinstance(solution, Mapping) else solution:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{expected}, but it holds {pair!r}")
        variables, values = pair
        if isinstance(variables, tuple) and isinstance(values, Real):
            raise InputError(f"{variables!r} is a key, not a variable; for values by key, pass [(x, values)]")
        given = Arrangement.of(variables)
        flat = given.flatten(values).tolist()
        if not given.is_ordered and len(set(flat)) > 1:
            raise InputError(NO_POSITIONS)
        known.update(zip(map(variable_identity, given.variables), flat, strict=True))
    return known


def _known_values(variables: KeyedVariables, known: Result | dict[Hashable, float], name: str) -> Floats:
    """The solution's values for the variables of the plugin with this name."""
    if isinstance(known, Result):
        if known.objective is None:
            raise InputError(f"that result holds no solution; its status is '{known.status}'")
        return np.asarray(known.value(variables), dtype=float)
    for key, variable in zip(variables.labels, variables, strict=True):
        if variable_identity(variable) not in known:
            raise InputError(f"the solution has no value for the variable with the key {key!r} in {name!r}")
    return np.array([known[variable_identity(variable)] for variable in variables], dtype=float)


def _cut_as_text(cut: Cut) -> str:
    terms = [_term_as_text(*term) for term in zip(cut.keys[:_SHOWN_TERMS], cut.coefficients, strict=False)]
    if len(cut.keys) > _SHOWN_TERMS:
        terms.append(f"+ {len(cut.keys) - _SHOWN_TERMS} more terms")
    total = " ".join(terms).removeprefix("+ ") or "0"
    if cut.lower == -np.inf:
        return f"{total} <= {cut.upper:.9g}"
    if cut.upper == np.inf:
        return f"{total} >= {cut.lower:.9g}"
    return f"{cut.lower:.9g} <= {total} <= {cut.upper:.9g}"


def _term_as_text(key: Hashable, coefficient: float) -> str:
    sign = "-" if coefficient < 0 else "+"
    if abs(coefficient) == 1:
        return f"{sign} [{key!r}]"
    return f"{sign} {abs(coefficient):.9g} [{key!r}]"
