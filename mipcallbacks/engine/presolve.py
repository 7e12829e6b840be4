"""Running the steps before the tree. They change a copy of the user's model, never the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mipcallbacks.backends.catalogue import Size
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel, columns_in
from mipcallbacks.core.plugins import Lazy, Plugin, WarmUp
from mipcallbacks.core.presolve import Alone, BlockPresolve, Presolved
from mipcallbacks.core.result import PluginStatistics
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.steps import AnyPlugin, Prefer, Presolve, PresolveView, Step
from mipcallbacks.core.stopping.control import StopControl, Stopped
from mipcallbacks.core.variables import ColumnLookup, VariableGroup

from .locks import cost_weights, find_locks, row_keys
from .master import Master
from .options import Context
from .separation import called_for_cuts, name_of, named_errors, require_plugin

_TUNING_SHARE = 0.5
"""Of the integer variables. With fewer, a formulation's parameters would be for the wrong model."""
_BESIDE_A_LARGER_MODEL: dict[str, dict[str, Any]] = {
    "scip": {"separating": "fast", "heuristics": "fast", "presolving/maxrestarts": 0}
}
"""Takes their place then. By default, SCIP spends most of a solve on aggregating a block's dense cuts."""


@dataclass(frozen=True)
class _Replacement:
    """A part whose ``hidden`` columns now serve a model on ``columns``."""

    hidden: Ints
    columns: Ints
    restore: Callable[[Floats], Floats]
    part: Ints
    """All its columns, the hidden ones first."""


@dataclass(frozen=True)
class AloneBlock:
    """A block on ``columns`` that can be solved alone. ``users_rows`` are those that have no other terms."""

    alone: Alone
    columns: Ints
    users_rows: Rows
    statistics: PluginStatistics


@dataclass
class SolvePlugins:
    """The plugins of a solve once its steps have run."""

    on_variables: list[Plugin]
    on_columns: list[Plugin] = field(default_factory=list)
    """Those that the steps have made, whose variables are the master's column numbers."""
    warm_up: WarmUp | bool = False
    statistics: dict[str, PluginStatistics] = field(default_factory=dict)
    replacements: list[_Replacement] = field(default_factory=list)
    has_blocks: bool = False
    alone: list[AloneBlock] = field(default_factory=list)
    reduced: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The columns that blocks have reduced or added."""

    def restored(self, point: Floats) -> Floats:
        """A solution of the master, with the values that the user's model needs in its hidden variables."""
        restored = point.copy()
        for each in self.replacements:
            values = each.restore(point[each.columns])
            restored[each.part[: len(values)]] = values
        return restored


def presolve(
    master: Master, given: Sequence[AnyPlugin], context: Context, control: StopControl
) -> SolvePlugins:
    """Run each step that can run, and give the master the model that they leave."""
    own = replace(context, user_model=master.user_model)
    presolver = Presolver(master.model, master.lookup, given, master.size_with)
    if presolver.steps and _may_presolve(master, context):
        presolver.run(own, control)
    if presolver.model is not master.model or presolver.tuning:
        master.take_presolved(presolver.model, presolver.plugins.reduced, presolver.tuning)
    return presolver.plugins


class Presolver:
    """A model and its plugins, as one step after another leaves them.

    Args:
        size_with: What a licence would count, given the model.
        unseen: Columns on which something beyond the model and the plugins has a say.
    """

    def __init__(
        self,
        model: MatrixModel,
        lookup: ColumnLookup,
        given: Sequence[AnyPlugin],
        size_with: Callable[[MatrixModel], Size],
        unseen: Sequence[int] = (),
    ) -> None:
        self.model, self._lookup, self._size_with, self._unseen = model, lookup, size_with, unseen
        self.steps = [each for each in given if isinstance(each, Step)]
        self.plugins = SolvePlugins([each for each in given if not isinstance(each, Step)])
        self.plugins.has_blocks = any(isinstance(each, BlockPresolve) for each in given)
        self.tuning: dict[str, dict[str, Any]] = {}
        for plugin in self.plugins.on_variables:
            require_plugin(plugin)
        self._preferences = [each for each in self.steps if isinstance(each, Prefer)]
        self.plugins.warm_up = next((each.warm_up for each in self._preferences if each.warm_up), False)

    def run(self, context: Context, control: StopControl) -> None:
        """The user's steps come first, so that a block sees their rows as it sees all others."""
        try:
            for step in self.steps:
                if isinstance(step, Presolve):
                    self._run_users(step, control)
            for step in self.steps:
                if isinstance(step, BlockPresolve):
                    self._run_blocks(step, context, control)
        except (Stopped, KeyboardInterrupt) as stop:
            control.fail(stop)
        self.tuning = fitting_tuning(self.tuning, self.model, self.plugins.reduced)
        for preferred in self._preferences:
            for solver, parameters in preferred.tuning.items():
                self.tuning[solver] = self.tuning.get(solver, {}) | parameters

    def _run_users(self, step: Presolve, control: StopControl) -> None:
        model, name = self.model, name_of(step, self.plugins.statistics)
        with named_errors(name):
            group = VariableGroup(step.variables, self._lookup)
        columns = np.unique(group.columns)
        part = MatrixModel(
            model.lower[columns], model.upper[columns], model.integer[columns], model.cost[columns]
        )
        others = [each for each in self.plugins.on_variables if each not in step.knows]
        locks = find_locks(model, columns, part, self._opaque(others))
        assert locks is not None  # the part has no rows that could be missing
        statistics = self.plugins.statistics[name] = PluginStatistics()
        work = partial(step.reduce, PresolveView(group, locks))
        rows = called_for_cuts(work, group, name, control, statistics)
        statistics.cuts = len(rows)
        if len(rows):
            self.model = _with_rows_and_bounds(model, rows)

    def _run_blocks(self, step: BlockPresolve, context: Context, control: StopControl) -> None:
        model, plugins, columns = self.model, self.plugins, self._lookup(step.variables)
        others = [each for each in plugins.on_variables if each not in step.replaces]
        if len(others) + len(step.replaces) != len(plugins.on_variables):
            log.info("no presolve for a block, because the solve does not have each of its plugins once")
            return
        if (locks := find_locks(model, columns, step.part, self._opaque(others))) is None:
            log.info("no presolve for a block, because its own rows, bounds or types have been loosened")
            return
        has_lazy = any(isinstance(each, Lazy) for each in (*others, *plugins.on_columns))
        locks = replace(locks, is_all_seen=not (has_lazy or model.extras or self._unseen))
        hidden = columns[: step.hidden]
        if len(hidden) and self._are_only_in_rows(hidden, step.part, others):
            locks = replace(locks, cost_weights=cost_weights(locks.rows, step.part.cost[: step.hidden]))
        own = replace(context, reserved=self._size_with(model))
        statistics = plugins.statistics.setdefault(step.name, PluginStatistics())
        presolved = control.call(statistics, partial(step.prepare, locks, own))
        if presolved is None:
            return
        plugins.reduced = np.union1d(plugins.reduced, columns)
        if presolved.restore is None:
            self.model, columns = _applied(model, columns, step.part, presolved)
        else:
            part, (self.model, columns) = columns, _replaced(model, columns, step, presolved.model)
            plugins.replacements.append(_Replacement(hidden, columns, presolved.restore, part))
        if presolved.alone is not None:
            inside = NO_ROWS if presolved.restore else locks.rows.take(np.isfinite(locks.rows.upper))
            plugins.alone.append(AloneBlock(presolved.alone, columns, inside.on(locks.columns), statistics))
        plugins.on_variables, plugins.reduced = others, np.union1d(plugins.reduced, columns)
        plugins.on_columns += presolved.plugins(columns)
        plugins.warm_up, self.tuning = plugins.warm_up or presolved.warm_up, self.tuning | presolved.tuning

    def _opaque(self, plugins: Sequence[Plugin]) -> Ints:
        """The columns on which something other than linear rows has a say. User cuts remove no solution."""
        extras = self.model.extras
        columns = [*self._unseen, *(column for row in extras.constraints for column in columns_in(row))]
        columns += [column for product in extras.objective for column in product[:2]]
        groups = [VariableGroup(each.variables, self._lookup) for each in plugins if isinstance(each, Lazy)]
        return np.concatenate([np.array(columns, np.int64), *(group.columns for group in groups)])

    def _are_only_in_rows(self, hidden: Ints, part: MatrixModel, plugins: Sequence[Plugin]) -> bool:
        """Whether nothing but linear rows and the linear objective refers to the part's first columns."""
        groups = [VariableGroup(each.variables, self._lookup).columns for each in plugins]
        return (
            not np.isin(np.concatenate([self._opaque([]), *groups]), hidden).any()
            and np.array_equal(self.model.lower[hidden], part.lower[: len(hidden)])
            and np.array_equal(self.model.upper[hidden], part.upper[: len(hidden)])
        )


def fitting_tuning(
    tuning: dict[str, dict[str, Any]], model: MatrixModel, reduced: Ints
) -> dict[str, dict[str, Any]]:
    """The parameters of the blocks on these columns, if they are most of the model."""
    if tuning and model.integer[reduced].sum() < _TUNING_SHARE * model.integer.sum():
        return dict(_BESIDE_A_LARGER_MODEL)
    return tuning


def _may_presolve(master: Master, context: Context) -> bool:
    if not master.can_be_copied:
        reason = "the model cannot be copied"
    elif context.options.keep_cuts:
        reason = "cuts for a reduced model must not stay in the user's"
    elif master.user_model is not None and math.isfinite(master.user_model.cutoff()):
        reason = "a copy would lose the model's cutoff"
    else:
        return True
    log.info("no presolve and no preferred parameters, because %s", reason)
    return False


def _with_rows_and_bounds(model: MatrixModel, rows: Rows) -> MatrixModel:
    """A row on one variable becomes its bounds, unless they would cross, which not all solvers take."""
    single = rows.take(rows.lengths == 1)
    ends = np.sort([single.lower / single.value, single.upper / single.value], axis=0)
    lower, upper = model.lower.copy(), model.upper.copy()
    np.maximum.at(lower, single.index, ends[0])
    np.minimum.at(upper, single.index, ends[1])
    lower, upper = replace(model, lower=lower, upper=upper).whole_bounds
    if (lower > upper).any():
        return model.with_rows(rows)
    return replace(model, lower=lower, upper=upper).with_rows(rows.take(rows.lengths != 1))


def _applied(
    model: MatrixModel, columns: Ints, part: MatrixModel, presolved: Presolved
) -> tuple[MatrixModel, Ints]:
    """The model after one step, and the columns of ``presolved.model`` in it."""
    new, count = presolved.model, len(columns)
    columns = np.r_[columns, model.width + np.arange(new.width - count)]
    model = model.beside(
        MatrixModel(new.lower[count:], new.upper[count:], new.integer[count:], new.cost[count:])
    )
    model.lower[columns] = np.maximum(model.lower[columns], new.lower)
    model.upper[columns] = np.minimum(model.upper[columns], new.upper)
    model.cost[columns] = model.sign * new.cost
    # A row that repeats one of the part's would count against the licence.
    own, is_new = set(row_keys(part.rows)), np.ones(len(new.rows), bool)
    is_old = new.rows.count(new.rows.index >= count) == 0
    is_new[is_old] = [key not in own for key in row_keys(new.rows.take(is_old))]
    rows = Rows.stack([model.rows, new.rows.take(is_new).on(columns)])
    return replace(model, rows=rows, offset=float(model.offset + model.sign * new.offset)), columns


def _replaced(
    model: MatrixModel, columns: Ints, step: BlockPresolve, new: MatrixModel
) -> tuple[MatrixModel, Ints]:
    """The model with ``new`` in place of the step's part, and the columns of ``new`` in it.

    It takes over the hidden columns, since a licence counts even those that are fixed.
    """
    hidden, shown = columns[: step.hidden], columns[step.hidden :]
    count = new.width - len(shown)
    zeros = np.zeros(max(count - len(hidden), 0))
    placed = np.r_[hidden[:count], model.width + np.arange(len(zeros)), shown]
    model = model.beside(MatrixModel(zeros, zeros, zeros.astype(bool), zeros))

    is_own, own = np.zeros(len(model.rows), bool), set(row_keys(step.part.rows.on(columns)))
    is_inside = model.rows.count(~np.isin(model.rows.index, columns)) == 0
    is_own[is_inside] = [key in own for key in row_keys(model.rows.take(is_inside))]
    rows, weight = model.rows.take(~is_own), 0.0
    if (old_cost := step.part.cost[: step.hidden]).any():
        # The terms on the hidden columns are a multiple of their costs, so any one of them tells which.
        telling = np.abs(old_cost).argmax()
        weight = model.cost[hidden[telling]] / old_cost[telling]
        weights = rows.sum(rows.value * (rows.index == hidden[telling])) / old_cost[telling]
        rows = _with_new_cost(rows, hidden, weights, new, placed)

    lower, upper = new.lower.copy(), new.upper.copy()
    lower[count:] = np.maximum(lower[count:], model.lower[shown])
    upper[count:] = np.minimum(upper[count:], model.upper[shown])
    model.lower[hidden], model.upper[hidden], model.cost[hidden], model.integer[hidden] = 0.0, 0.0, 0.0, False
    model.lower[placed], model.upper[placed], model.integer[placed] = lower, upper, new.integer
    model.cost[placed] += weight * new.cost
    rows = Rows.stack([rows, new.rows.on(placed)])
    return replace(model, rows=rows, offset=float(model.offset + weight * new.offset)), placed


def _with_new_cost(rows: Rows, hidden: Ints, weights: Floats, new: MatrixModel, placed: Ints) -> Rows:
    """Each row with its weight times the objective of ``new`` in place of its terms on the hidden columns."""
    stays, weighted = ~np.isin(rows.index, hidden), weights.nonzero()[0]
    return Rows.from_entries(
        np.r_[rows.row[stays], weighted.repeat(new.width)],
        np.r_[rows.index[stays], np.tile(placed, len(weighted))],
        np.r_[rows.value[stays], np.outer(weights[weighted], new.cost).ravel()],
        rows.lower - weights * new.offset,
        rows.upper - weights * new.offset,
    )
