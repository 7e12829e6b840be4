"""Separation: calling the user's plugins at candidates and at fractional points."""

from collections.abc import Callable, Container, Iterable, Sequence
from hashlib import blake2b
from itertools import chain, islice
from types import GeneratorType
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.containers.kinds import require_unspent
from mipcallbacks.core.context import PluginFunction
from mipcallbacks.core.cut import Cut
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.plugins import Heuristic, Lazy, Plugin
from mipcallbacks.core.result import PluginStatistics, Statistics, Status
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.steps import AnyPlugin, Presolve
from mipcallbacks.core.stopping.control import StopControl, Stopped
from mipcallbacks.core.tolerances import broken_beyond_rounding, broken_by_candidate, is_plainly_broken
from mipcallbacks.core.variables import ColumnLookup, VariableGroup
from mipcallbacks.core.written_rows import is_written_row

from .master import Master
from .position import PointKind, SearchPosition
from .selection import select

_QUICK_SECONDS = 0.05
"""A plugin whose mean call is shorter may be called once more after the time is up."""
_KEY_DECIMALS = 10
"""Candidates that agree to this many decimals, in the solver's units, count as the same."""
_CANDIDATE = PointKind.CANDIDATE


class AttachedPlugin:
    """A plugin that knows its variables' columns in the model, and is called on the solve's clock."""

    def __init__(
        self, plugin: Plugin, name: str, lookup: ColumnLookup, control: StopControl, position: SearchPosition
    ) -> None:
        self.plugin, self.name, self.schedule = plugin, name, plugin.schedule
        self.statistics = PluginStatistics()
        self._control, self._position = control, position
        self._function = _function(plugin)
        self._with_context = PluginFunction(self._function)
        self.wants_context = self._with_context.asks
        with named_errors(name):
            self.group = VariableGroup(plugin.variables, lookup)

    def separate(self, point: Floats, kind: PointKind) -> Rows:
        """Call the separator on its part of the point. Returns its cuts over the model's columns."""
        return called_for_cuts(
            lambda: self._call(point, kind), self.group, self.name, self._control, self.statistics
        )

    def check(self, point: Floats) -> Rows | None:
        """As ``separate`` at a candidate. If the first cut refuses it: None, and no more of a generator."""
        is_refused = False

        def cuts() -> Any:
            nonlocal is_refused
            found = self._call(point, _CANDIDATE)
            if not isinstance(found, GeneratorType | list):
                return found
            with named_errors(self.name):
                require_unspent(found, "cuts")
            first = list(islice(rest := iter(found), 1))
            with named_errors(self.name):
                row = self.group.plain_row(first[0]) if first else None
            is_refused = row is not None and is_plainly_broken(row, point)
            return None if is_refused else chain(first, rest)

        rows = called_for_cuts(cuts, self.group, self.name, self._control, self.statistics)
        return None if is_refused else rows

    def propose(self, point: Floats, kind: PointKind) -> Floats | None:
        """Values for ``group.columns``."""
        found = self._control.call(self.statistics, lambda: self._call(point, kind))
        with named_errors(self.name):
            return None if found is None else self.group.flatten(found)

    def _call(self, point: Floats, kind: PointKind) -> Any:
        if self.wants_context:
            return self._with_context(self.group.values(point), self._position.context(kind))
        return self._function(self.group.values(point))


def called_for_cuts(
    function: Callable[[], Any],
    group: VariableGroup,
    name: str,
    control: StopControl,
    statistics: PluginStatistics,
) -> Rows:
    """Call a plugin on the solve's clock. Returns its cuts, in whatever form, over the model's columns."""

    def work() -> Any:
        found = function()
        if found is None or isinstance(found, Rows | list):
            return found
        if isinstance(found, bool | np.bool_):  # True may as well mean "violated" as "holds"
            raise InputError(
                f"plugin {name!r}: a separator returns Cut objects, not bool; None is for no cut"
            )
        if isinstance(found, Cut) or not isinstance(found, Iterable) or is_written_row(found):
            return [found]
        with named_errors(name):
            require_unspent(found, "cuts")
        return control.collect(iter(found))

    found = control.call(statistics, work)
    if found is None:
        return NO_ROWS
    with named_errors(name):
        return group.rows(found)


class named_errors:  # a class, since a generator would cost more than many a plugin
    """Say in each ``InputError`` which plugin it is about."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"plugin {self._name!r}: {error}") from None


def _function(plugin: Plugin | Presolve) -> Any:
    if isinstance(plugin, Presolve):
        return plugin.reduce
    return plugin.propose if isinstance(plugin, Heuristic) else plugin.separate


def require_plugin(plugin: object) -> None:
    """Raises ``InputError`` for anything else."""
    if not isinstance(plugin, AnyPlugin):
        given = type(plugin).__name__
        raise InputError(f"a plugin is a Lazy, UserCuts or Heuristic, or a Presolve or Prefer, not {given}")


def name_of(plugin: Plugin | Presolve, taken: Container[str | None] = ()) -> str:
    """Its own name or its function's, numbered if that is taken."""
    function = _function(plugin)
    name = stem = plugin.name or str(getattr(function, "__name__", type(function).__name__))
    copies = 1
    while name in taken:
        copies += 1
        name = f"{stem} ({copies})"
    return name


def attach(
    plugins: Sequence[Plugin],
    lookup: ColumnLookup,
    control: StopControl,
    statistics: Statistics,
    position: SearchPosition,
) -> list[AttachedPlugin]:
    """Attach each plugin, and give it an entry in the statistics."""
    attached = []
    for plugin in plugins:
        name = name_of(plugin, statistics.plugins)
        attached.append(AttachedPlugin(plugin, name, lookup, control, position))
        statistics.plugins[name] = attached[-1].statistics
    return attached


class Separation:
    """The separators of one solve. Points and rows are in the user's numbers."""

    def __init__(
        self, plugins: list[AttachedPlugin], master: Master, control: StopControl, tolerance: float
    ) -> None:
        self._master, self._control, self._tolerance = master, control, tolerance
        self.lazy = [each for each in plugins if isinstance(each.plugin, Lazy)]
        self.fractional = [
            each for each in plugins if each.schedule and not isinstance(each.plugin, Heuristic)
        ]
        self.lazy_columns = (
            np.unique(np.concatenate([p.group.columns for p in self.lazy])) if self.lazy else None
        )
        self.recorded: list[Rows] | None = None
        """If a list, it collects every lazy row that is found."""
        self._accepted: set[bytes] = set()
        self._refused: set[bytes] = set()
        self._last_rejected = (b"", NO_ROWS)

    def key(self, point: Floats) -> bytes:
        """Equal for candidates that no lazy plugin can tell apart."""
        columns = slice(None) if self.lazy_columns is None else self.lazy_columns
        values = self._master.conditioning.to_solver(point[columns], columns)
        return blake2b((values.round(_KEY_DECIMALS) + 0.0).tobytes(), digest_size=16).digest()

    @property
    def last_broken(self) -> Rows:
        """The rows that rejected the latest candidate to be rejected."""
        return self._last_rejected[1]

    def has_accepted(self, point: Floats) -> bool:
        """Whether the candidate is known to pass, without calling a plugin."""
        return not self.lazy or self.key(point) in self._accepted

    @property
    def is_quick(self) -> bool:
        """Whether one more check is short enough to make after the time is up."""
        return all(0 < p.statistics.seconds < _QUICK_SECONDS * p.statistics.calls for p in self.lazy)

    def separate_candidate(self, point: Floats, whole: Callable[[], Floats] | None = None) -> Rows:
        """The lazy rows that a snapped candidate breaks, including those that were found before.

        With ``whole``, which gives all of it, the point need only hold the lazy columns.
        """
        if not self.lazy or (key := self.key(point)) in self._accepted:
            return NO_ROWS
        if key == self._last_rejected[0]:  # SCIP checks a point and then enforces it
            return self._last_rejected[1]
        found = [self._broken_by(each, each.separate(point, _CANDIDATE), point, whole) for each in self.lazy]
        return self._remembered(point, key, Rows.stack(found))

    def check(self, point: Floats, whole: Callable[[], Floats]) -> Rows | None:
        """As ``separate_candidate`` where a verdict is enough. None refuses it without its rows."""
        # A plugin's first cuts are read in full: they show the variables' sizes, and mistakes in keys.
        if self.recorded is not None or not any(each.statistics.cuts for each in self.lazy):
            return self.separate_candidate(point, whole)
        if (key := self.key(point)) in self._accepted:
            return NO_ROWS
        if key in self._refused:
            return None
        found = []
        for plugin in self.lazy:
            rows: Rows | None
            if not plugin.statistics.cuts:
                rows = plugin.separate(point, _CANDIDATE)
            elif (rows := plugin.check(point)) is None:
                plugin.statistics.cuts += 1
                self._refused.add(key)
                return None
            found.append(self._broken_by(plugin, rows, point, whole))
        return self._remembered(point, key, Rows.stack(found))

    def _remembered(self, point: Floats, key: bytes, broken: Rows) -> Rows:
        if len(broken):
            self._refused.add(key)
            self._last_rejected = (key, broken)
            self.record(broken)
        else:
            self._accepted.add(self.key(point))  # anew, since the units may have changed
        return broken

    def _broken_by(
        self, plugin: AttachedPlugin, rows: Rows, point: Floats, whole: Callable[[], Floats] | None
    ) -> Rows:
        if len(rows := self._checkable(plugin, rows)):
            rows = self._broken(rows, point, whole)
            plugin.statistics.cuts += len(rows)
        return rows

    def record(self, lazy_rows: Rows) -> None:
        """Add the rows to ``recorded``, if anyone is collecting them."""
        if self.recorded is not None:
            self.recorded.append(lazy_rows)

    def _broken(self, rows: Rows, point: Floats, whole: Callable[[], Floats] | None) -> Rows:
        master = self._master
        is_broken = broken_by_candidate(rows, point, master.model.integer, self._tolerance)
        is_borderline = not np.count_nonzero(is_broken) and broken_beyond_rounding(rows, point).any()
        if is_borderline and master.learn(rows, point if whole is None else whole()):
            self._accepted.clear()
            return self._broken(master.conditioning.for_checks(rows), point, whole)
        return rows.take(is_broken)

    def separate_fractional(
        self, plugin: AttachedPlugin, point: Floats, *, target: Floats | None = None
    ) -> Rows:
        """The best rows that a plugin finds at a fractional point, judged at ``target`` if that differs."""
        assert plugin.schedule is not None
        if not len(rows := self._checkable(plugin, plugin.separate(point, PointKind.FRACTIONAL))):
            return rows
        conditioning = self._master.conditioning
        rows = conditioning.without_too_wide(rows)  # optional, and not worth a doubt about the bound
        rows = select(rows, point if target is None else target, plugin.schedule, conditioning.units)
        plugin.statistics.cuts += len(rows)
        return rows

    def _checkable(self, plugin: AttachedPlugin, rows: Rows) -> Rows:
        if not len(rows):
            return rows
        if np.count_nonzero(rows.lengths) < len(rows):
            # A cut without variables says that nothing is feasible, or says nothing.
            is_empty = rows.lengths == 0
            if (np.maximum(rows.lower, -rows.upper)[is_empty] > 2 * self._tolerance).any():
                plugin.statistics.cuts += 1
                self._control.stop(Status.INFEASIBLE)
                raise Stopped
            rows = rows.take(~is_empty)
        if self._master.learn(rows):
            self._accepted.clear()
        return self._master.conditioning.for_checks(rows)
