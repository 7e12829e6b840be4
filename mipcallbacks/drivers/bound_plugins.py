"""Plugins bound to a model's columns, called on the clock."""

from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..arrays import Floats
from ..containers import require_unspent
from ..cut import Cut
from ..errors import InputError
from ..plugins import Heuristic, Lazy, Plugin, UserCuts
from ..result import PluginStatistics, Statistics
from ..rows import NO_ROWS, Rows
from ..variables import ColumnLookup, VariableGroup
from .control import Control


class BoundPlugin:
    def __init__(self, plugin: Plugin, name: str, lookup: ColumnLookup, control: Control) -> None:
        self.plugin, self.name, self.schedule = plugin, name, plugin.schedule
        self.statistics = PluginStatistics()
        self._control = control
        self._function = _function(plugin)
        with self._named_errors():
            self.group = VariableGroup(plugin.variables, lookup)

    def separate(self, point: Floats) -> Rows:
        def work() -> Any:
            found = self._function(self.group.values(point))
            if found is None or isinstance(found, Rows | list):
                return found
            if isinstance(found, Cut) or not isinstance(found, Iterable):
                return [found]
            with self._named_errors():
                require_unspent(found, "cuts")
            return self._control.collect(iter(found))

        found = self._control.call(self.statistics, work)
        if found is None:
            return NO_ROWS
        with self._named_errors():
            return self.group.rows(found)

    def propose(self, point: Floats) -> Floats | None:
        """Values for ``group.columns``."""
        found = self._control.call(self.statistics, lambda: self._function(self.group.values(point)))
        with self._named_errors():
            return None if found is None else self.group.flatten(found)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"plugin {self.name!r}: {error}") from None


def _function(plugin: Plugin) -> Any:
    return plugin.propose if isinstance(plugin, Heuristic) else plugin.separate


def require_plugin(plugin: object) -> None:
    if not isinstance(plugin, Lazy | UserCuts | Heuristic):
        raise InputError(f"a plugin is a Lazy, UserCuts or Heuristic, not {type(plugin).__name__}")


def name_of(plugin: Plugin, taken: Container[str | None] = ()) -> str:
    function = _function(plugin)
    name = stem = plugin.name or str(getattr(function, "__name__", type(function).__name__))
    copies = 1
    while name in taken:
        copies += 1
        name = f"{stem} ({copies})"
    return name


def bind(
    plugins: Sequence[Plugin], lookup: ColumnLookup, control: Control, statistics: Statistics
) -> list[BoundPlugin]:
    bound = []
    for plugin in plugins:
        require_plugin(plugin)
        name = name_of(plugin, statistics.plugins)
        bound.append(BoundPlugin(plugin, name, lookup, control))
        statistics.plugins[name] = bound[-1].statistics
    return bound
