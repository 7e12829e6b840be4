"""Running the ``BlockPresolve`` steps of a solve. They change a copy of the user's model, never the model."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel, columns_in
from mipcallbacks.core.plugins import Lazy, Plugin, WarmUp
from mipcallbacks.core.presolve import SAME_RATIO, BlockPresolve, Locks, Presolved
from mipcallbacks.core.result import PluginStatistics
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.control import StopControl, Stopped
from mipcallbacks.core.variables import VariableGroup

from .master import Master
from .options import Context

_TUNING_SHARE = 0.5
"""Of the integer variables. With fewer, a formulation's parameters would be for the wrong model."""


@dataclass(frozen=True)
class _Replacement:
    """A part whose ``hidden`` columns now serve a model on ``columns``."""

    hidden: Ints
    columns: Ints
    restore: Callable[[Floats], Floats]
    part: Ints
    """All its columns, the hidden ones first."""


@dataclass
class SolvePlugins:
    """The plugins of a solve once its steps have run."""

    on_variables: list[Plugin]
    on_columns: list[Plugin] = field(default_factory=list)
    """Those that the steps have made, whose variables are the master's column numbers."""
    warm_up: WarmUp | bool = False
    statistics: dict[str, PluginStatistics] = field(default_factory=dict)
    replacements: list[_Replacement] = field(default_factory=list)

    def restored(self, point: Floats) -> Floats:
        """A solution of the master, with the values that the user's model needs in its hidden variables."""
        restored = point.copy()
        for each in self.replacements:
            values = each.restore(point[each.columns])
            restored[each.part[: len(values)]] = values
        return restored


def presolve(
    master: Master, given: Sequence[Plugin | BlockPresolve], context: Context, control: StopControl
) -> SolvePlugins:
    """Run each step that can run, and give the master the model that they leave."""
    plugins = SolvePlugins([each for each in given if not isinstance(each, BlockPresolve)])
    steps = [each for each in given if isinstance(each, BlockPresolve)]
    if not steps or not _may_presolve(master, context):
        return plugins
    model, tuning, reduced = master.model, dict[str, dict[str, object]](), np.zeros(0, np.int64)
    for step in steps:
        columns = master.lookup(step.variables)
        others = [each for each in plugins.on_variables if each not in step.replaces]
        if len(others) + len(step.replaces) != len(plugins.on_variables):
            log.info("no presolve for a block, because the solve does not have each of its plugins once")
            continue
        if (locks := _locks(model, columns, step.part, _opaque(master, others))) is None:
            log.info("no presolve for a block, because its own rows, bounds or types have been loosened")
            continue
        has_lazy = any(isinstance(each, Lazy) for each in (*others, *plugins.on_columns))
        locks = replace(locks, is_all_seen=not (has_lazy or model.extras))
        hidden = columns[: step.hidden]
        if len(hidden) and _are_only_in_rows(master, model, hidden, step.part, others):
            locks = replace(locks, cost_weights=_cost_weights(locks.rows, step.part.cost[: step.hidden]))
        own = replace(context, user_model=master.user_model, reserved=master.size_with(model))
        statistics = plugins.statistics.setdefault(step.name, PluginStatistics())
        try:
            presolved = control.call(statistics, partial(step.prepare, locks, own))
        except (Stopped, KeyboardInterrupt) as stop:
            control.fail(stop)
            break
        if presolved is None:
            continue
        reduced = np.union1d(reduced, columns)
        if presolved.restore is None:
            model, columns = _applied(model, columns, step.part, presolved)
        else:
            part, (model, columns) = columns, _replaced(model, columns, step, presolved.model)
            plugins.replacements.append(_Replacement(hidden, columns, presolved.restore, part))
        plugins.on_variables, reduced = others, np.union1d(reduced, columns)
        plugins.on_columns += presolved.plugins(columns)
        plugins.warm_up, tuning = plugins.warm_up or presolved.warm_up, tuning | presolved.tuning
    if len(reduced):
        is_most = model.integer[reduced].sum() >= _TUNING_SHARE * model.integer.sum()
        master.take_presolved(model, reduced, tuning if is_most else {})
    return plugins


def _may_presolve(master: Master, context: Context) -> bool:
    if not master.can_be_copied:
        reason = "the model cannot be copied"
    elif context.options.keep_cuts:
        reason = "cuts for a reduced model must not stay in the user's"
    elif master.user_model is not None and math.isfinite(master.user_model.cutoff()):
        reason = "a copy would lose the model's cutoff"
    else:
        return True
    log.info("no presolve for blocks, because %s", reason)
    return False


def _opaque(master: Master, plugins: Sequence[Plugin]) -> Ints:
    """The columns on which something other than linear rows has a say. User cuts remove no solution."""
    extras = master.model.extras
    columns = [column for row in extras.constraints for column in columns_in(row)]
    columns += [column for product in extras.objective for column in product[:2]]
    groups = [VariableGroup(each.variables, master.lookup) for each in plugins if isinstance(each, Lazy)]
    return np.concatenate([np.array(columns, np.int64), *(group.columns for group in groups)])


def _are_only_in_rows(
    master: Master, model: MatrixModel, hidden: Ints, part: MatrixModel, plugins: Sequence[Plugin]
) -> bool:
    """Whether nothing but linear rows and the linear objective refers to the part's first columns."""
    groups = [VariableGroup(each.variables, master.lookup).columns for each in plugins]
    return (
        not np.isin(np.concatenate([_opaque(master, []), *groups]), hidden).any()
        and np.array_equal(model.lower[hidden], part.lower[: len(hidden)])
        and np.array_equal(model.upper[hidden], part.upper[: len(hidden)])
    )


def _cost_weights(rows: Rows, cost: Floats) -> Floats | None:
    """The multiple of ``cost`` that each row is on the first columns. None if some row is no multiple."""
    is_term = (rows.index < len(cost)) & (rows.value != 0)
    row, value, price = rows.row[is_term], rows.value[is_term], cost[rows.index[is_term]]
    if not price.all() or not np.isin(rows.count(is_term), [0, int(np.count_nonzero(cost))]).all():
        return None
    weights = np.zeros(len(rows))
    weights[row] = value / price
    return weights if np.allclose(value / price, weights[row], rtol=SAME_RATIO, atol=0) else None


def _locks(model: MatrixModel, columns: Ints, part: MatrixModel, opaque: Ints) -> Locks | None:
    """None if the model no longer holds all that ``part`` says."""
    lower, upper = model.lower[columns], model.upper[columns]
    if (lower < part.lower).any() or (upper > part.upper).any():
        return None
    if (model.integer[columns] != part.integer).any():
        return None
    position = np.full(model.width, -1)
    position[columns] = np.arange(len(columns))
    rows = model.rows.take(model.rows.count(position[model.rows.index] >= 0) > 0)
    own, keys = set(_keys(part.rows.on(columns))), _keys(rows)
    if not own <= set(keys):
        return None
    rows = rows.take(np.array([key not in own for key in keys], bool))

    is_inside = position[rows.index] >= 0
    has_others = rows.count(~is_inside) > 0
    terms = rows.row[is_inside], position[rows.index[is_inside]], rows.value[is_inside]
    inside = Rows.from_entries(*terms, rows.lower, rows.upper)
    is_opaque, cost = np.isin(columns, opaque), model.sign * model.cost[columns]
    sums = [
        _sums(inside, 1.0, rows.upper < np.inf, has_others),
        _sums(inside, -1.0, rows.lower > -np.inf, has_others),
        _sums(_singletons(part.width, lower, upper), 1.0, (upper < part.upper) | is_opaque, is_opaque),
        _sums(_singletons(part.width, lower, upper), -1.0, (lower > part.lower) | is_opaque, is_opaque),
        Rows(np.array([0, len(cost)]), np.arange(len(cost)), cost, np.array([-np.inf]), np.array([np.nan])),
    ]
    return Locks(Rows.stack(sums), cost, model, columns)


def _singletons(count: int, lower: np.ndarray, upper: np.ndarray) -> Rows:
    return Rows(np.arange(count + 1), np.arange(count), np.ones(count), lower, upper)


def _sums(rows: Rows, sign: float, is_wanted: Flags, is_side_unknown: Flags) -> Rows:
    """The upper sides of the wanted rows, or with the sign -1 their lower sides, as sum ≤ side."""
    side = np.where(is_side_unknown, np.nan, rows.upper if sign > 0 else -rows.lower)
    return Rows(rows.start, rows.index, sign * rows.value, np.full(len(rows), -np.inf), side).take(is_wanted)


def _keys(rows: Rows) -> list[Hashable]:
    """Equal for equal rows, whatever the order of their terms. Solvers drop the coefficients that are 0."""
    rows = Rows.from_entries(rows.row, rows.index, rows.value, rows.lower, rows.upper)
    terms = np.column_stack([rows.index, rows.value])
    data, ends = terms.tobytes(), (rows.start * 2 * terms.itemsize).tolist()
    return list(
        zip([data[a:b] for a, b in pairwise(ends)], rows.lower.tolist(), rows.upper.tolist(), strict=True)
    )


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
    own, is_new = set(_keys(part.rows)), np.ones(len(new.rows), bool)
    is_old = new.rows.count(new.rows.index >= count) == 0
    is_new[is_old] = [key not in own for key in _keys(new.rows.take(is_old))]
    rows = Rows.stack([model.rows, new.rows.take(is_new).on(columns)])
    return replace(model, rows=rows, offset=model.offset + model.sign * new.offset), columns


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

    is_own, own = np.zeros(len(model.rows), bool), set(_keys(step.part.rows.on(columns)))
    is_inside = model.rows.count(~np.isin(model.rows.index, columns)) == 0
    is_own[is_inside] = [key in own for key in _keys(model.rows.take(is_inside))]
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
    return replace(model, rows=rows, offset=model.offset + weight * new.offset), placed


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
