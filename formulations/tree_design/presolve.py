"""A block's step before the tree: ``solve``'s reductions and master, as far as the user's model allows.

That master takes the place of the block's own. Rows tie the ``used`` variables to it, and its cost stands for
``block.cost``.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from formulations.common.embedding import binaries
from formulations.common.watch import Watch, until_stopped
from mipcallbacks.toolkit import (
    SAME_RATIO,
    Context,
    Flags,
    Floats,
    Ints,
    Locks,
    MatrixModel,
    Plugin,
    Presolved,
    Rows,
    Size,
    SolveState,
    WarmUp,
    log,
)

from .heuristics.search import TreeIncumbent, clipped_costs, heuristic_deadline
from .layout import TreeLayout
from .load_indexed.method import TUNING, model_after, plugins_after, solved_root
from .load_indexed.model import LoadIndexedMaster, why_not_load_indexed
from .master import TreeMaster
from .methods import log_master_on_arcs, reduced_layout
from .plugins import WARM_UP, TreeFormulation
from .preprocessing.reductions import why_infeasible

_LARGEST_COEFFICIENT = 1e15
"""HiGHS refuses a row with this. A chain adds up its lines' costs, so it may pass where no line does."""
_ROOT_SHARE = 0.5
"""Of the time left. The load-indexed root's tree reaches the user only through the solve that follows."""


class _Plan(NamedTuple):
    """A master that can take the place of the block's."""

    layout: TreeLayout
    model: MatrixModel
    uses: Rows
    """As ``TreeMaster.uses``."""
    tree: Callable[[Floats], Ints]
    plugins: Callable[[Ints, Callable[[Floats], Floats]], list[Plugin]]
    tuning: dict[str, dict[str, Any]]
    warm_up: WarmUp | bool


def presolved(
    whole: TreeMaster, part: MatrixModel, closed: Sequence[int], locks: Locks, context: Context
) -> Presolved | None:
    """``part`` is the model of ``whole`` with the ``used`` variables. None leaves it as it is."""
    weights = locks.cost_weights
    # An estimate may exceed its cost, by as much as each master happens to allow.
    if weights is None or (whole.layout.has_flow_costs and (weights < 0).any()):
        log.info("no presolve for a tree, because the model does more with its cost than to limit or pay it")
        return None
    user_sums = _UserSums(whole, locks.rows, weights)
    layout = whole.layout.keeping(~user_sums.is_forbidden[whole.layout.origin])
    if why_infeasible(layout):
        layout = whole.layout  # the solver will prove it
    layout = reduced_layout(layout, user_sums.may_exchange)
    context = context.with_options(progress=None)  # bounds found here are the block's alone
    for make_plan in (_load_indexed_plan, partial(_plan_on_arcs, closed=closed)):
        if (plan := make_plan(layout, user_sums, context)) is not None:
            result = _in_place_of(whole, plan)
            if np.abs(weights[:-1]).max(initial=0) * result.model.cost.max(initial=0) >= _LARGEST_COEFFICIENT:
                log.info("that master's costs would be too large for a row of the model")
            elif _fits_licence(result.model, part, context):
                return result
            else:
                log.info("that master would be too large for the solver's licence")
    return None


class _UserSums:
    """The sums that the user's model wants small, each on the ``used`` variables and the tree's cost.

    The last is the objective.
    """

    def __init__(self, whole: TreeMaster, sums: Rows, cost_weights: Floats) -> None:
        given = whole.layout.statement.arcs
        self._fixed_cost = np.array([arc.fixed_cost for arc in given], dtype=float)
        self._rows = sums.keeping_columns(np.arange(whole.width + len(given)) >= whole.width)
        self._cost_weights = cost_weights

        rows, count = self._rows, len(given)
        is_bound = ((rows.lengths == 1) & (cost_weights == 0))[rows.row] & (rows.value != 0)
        arc, value = rows.index[is_bound], rows.value[is_bound]
        bound = rows.upper[rows.row[is_bound]] / value  # NaN if the row has other variables
        self.is_forbidden = np.isin(np.arange(count), arc[(value > 0) & (bound < 0.5)])
        self.is_forced = np.isin(np.arange(count), arc[(value < 0) & (bound > 0.5)])

    @cached_property
    def _terms(self) -> list[dict[int, float]]:
        """Each arc's coefficients, by sum. A cost that a sum wants large is all fixed, and counts here."""
        rows, terms = self._rows, [dict[int, float]() for _ in self._fixed_cost]
        for row, arc, value in zip(rows.row.tolist(), rows.index.tolist(), rows.value.tolist(), strict=True):
            terms[arc][row] = value
        for row in (self._cost_weights < 0).nonzero()[0].tolist():
            for own, value in zip(terms, (self._cost_weights[row] * self._fixed_cost).tolist(), strict=True):
                own[row] = own.get(row, 0.0) + value
        return terms

    def may_exchange(self, old: Ints, new: Ints) -> Flags:
        """Whether no sum rises when a tree takes each new arc for the old one, and gets no dearer."""
        terms = self._terms
        pairs = [(terms[out], terms[into]) for out, into in zip(old.tolist(), new.tolist(), strict=True)]
        return np.array(
            [all(into.get(row, 0.0) <= out.get(row, 0.0) for row in out | into) for out, into in pairs], bool
        )

    def follow_the_cost(self) -> bool:
        """With fixed costs only: whether each sum whose side is unknown is a multiple ≥ 0 of the cost."""
        is_open, cost = np.isnan(self._rows.upper), self._fixed_cost
        for (index, value, _, _), weight in zip(
            self._rows.take(is_open), self._cost_weights[is_open], strict=True
        ):
            terms = weight * cost
            terms[index] += value
            ratio = terms.max(initial=0) / (cost.max(initial=0) or 1.0)
            if not np.allclose(terms, ratio * cost, rtol=SAME_RATIO, atol=0):
                return False
        return True

    def are_met_by(self, layout: TreeLayout, tree: Ints) -> bool:
        """Whether the tree keeps each sum whose side is known."""
        rows, used = self._rows, np.bincount(layout.origin[tree[1:]], minlength=len(self._fixed_cost))
        sums = rows.sum(rows.value * used[rows.index]) + self._cost_weights * layout.cost(tree)
        return not (sums > rows.upper).any()

    def surcharge(self, layout: TreeLayout, tree: Ints | None) -> Floats:
        """Steers the heuristic by the objective's terms, and to forced arcs. ``tree`` gives the scale."""
        objective, weight = self._rows.take(np.array([len(self._rows) - 1])), self._cost_weights[-1]
        prices = np.zeros(len(self._fixed_cost))
        if weight > 0:
            prices[objective.index] = objective.value / weight
        reward = np.abs(prices).sum() + clipped_costs(layout.arcs.fixed_cost).sum()
        if tree is not None:
            reward += abs(layout.cost(tree))
        return np.asarray((prices - reward * self.is_forced)[layout.origin])


def _plan_on_arcs(layout: TreeLayout, user_sums: _UserSums, context: Context, closed: Sequence[int]) -> _Plan:
    incumbent = TreeIncumbent(layout, Watch(context))
    with until_stopped(incumbent.watch):
        incumbent.start(closed)
    formulation = TreeFormulation(
        layout,
        contract=True,
        seed=context.heuristic_seed,
        start=incumbent.tree,
        deadline=heuristic_deadline(context),
        may_exchange=user_sums.may_exchange,
        surcharge=user_sums.surcharge(layout, incumbent.tree),
    )
    incumbent.offer(layout, formulation.first_tree)
    master = formulation.master
    log_master_on_arcs(master, incumbent.watch)
    return _Plan(
        layout,
        formulation.model,
        master.uses(),
        master.tree,
        formulation.plugins,
        formulation.tuning,
        WARM_UP,
    )


def _load_indexed_plan(layout: TreeLayout, user_sums: _UserSums, context: Context) -> _Plan | None:
    """None unless the root has a tree that can take the place of any dearer one, and so deletes columns."""
    reason = why_not_load_indexed(layout)
    if reason is None and (user_sums.is_forced.any() or not user_sums.follow_the_cost()):
        reason = "the model's rows or objective may need a dearer tree than the root would keep"
    if reason is not None:
        log.info("master: on arcs, since %s", reason)
        return None
    state = SolveState(context.with_share_of_time(_ROOT_SHARE))
    root = solved_root(LoadIndexedMaster.of(layout), state, lambda tree: user_sums.are_met_by(layout, tree))
    if root.tree is None:
        log.info("master: on arcs, since the root has found no tree that keeps the model's rows")
        return None
    master, arcs = root.master, np.unique(root.master.arc)
    binary_columns = master.width + np.arange(len(arcs))
    return _Plan(
        layout,
        model_after(root),
        Rows.from_terms(0.0, 0.0, len(layout.statement.arcs), (layout.origin[arcs], binary_columns, 1.0)),
        lambda point: layout.tree(np.bincount(arcs, point[binary_columns], len(layout.origin)).astype(float)),
        partial(plugins_after, root),
        TUNING,
        warm_up=False,
    )


def _in_place_of(whole: TreeMaster, plan: _Plan) -> Presolved:
    """The plan's master and then the ``used`` variables, with the way back to the columns of ``whole``."""
    uses, width, arc = plan.uses, plan.model.width, np.arange(len(plan.uses))
    model = plan.model.beside(binaries(len(arc)))
    ties = Rows.from_terms(
        uses.lower, uses.upper, len(arc), (uses.row, uses.index, uses.value), (arc, width + arc, -1.0)
    )

    def complete(point: Floats) -> Floats:
        return np.r_[point, uses.sum(uses.value * point[uses.index]) - uses.lower]

    def restore(point: Floats) -> Floats:
        tree = whole.layout.translated(plan.layout, plan.tree(point))
        assert tree is not None
        flow = whole.layout.flows(tree)
        exact = whole.point(tree, np.zeros_like(whole.layout.load) if flow is None else flow)
        return whole.at_cost(exact, model.objective(point))  # the user's rows hold at the cost as counted

    return Presolved(
        model.with_rows(ties),
        lambda columns: plan.plugins(columns, complete),
        plan.tuning,
        plan.warm_up,
        restore,
    )


def _fits_licence(model: MatrixModel, part: MatrixModel, context: Context) -> bool:
    """Whether the user's solver takes the model in place of the part, or would not take the part either."""
    new, old = Size.of(model), Size.of(part)
    growth = Size(max(new.variables - old.variables, 0), new.rows - old.rows)
    solver = context.solvers()[0]
    return context.takes(solver, growth) or not context.takes(solver, Size(0, 0))
