"""What a separator or heuristic that asks for the context is told."""

import functools
import itertools
import math

import numpy as np
import pytest

import mipcallbacks as mc
from formulations import UnsplittableFlow
from mipcallbacks.engine.position import SearchPosition
from tests.native import native

from .models import knapsacks, two_variables, y_at_least_2
from .test_alone import ROUTING, ROUTING_COST, best_worth, with_knapsack

EVERYWHERE = mc.Schedule(every=1)


class Recorder:
    """Keeps each context, and gives the answer of a function of the values."""

    def __init__(self, answer=lambda value: None):
        self.answer, self.seen = answer, []

    def __call__(self, value, context):
        self.seen.append(context)
        if context.is_candidate:
            assert not context.is_fractional
            assert (value == value.round()).all()
        return self.answer(value)


def assert_true_bounds(seen, result, sign):
    """No bound cuts the optimum off, no incumbent beats it, and the count of nodes never falls."""
    assert result.status == "optimal"
    assert seen
    best, slack = sign * result.objective, 1e-6 * abs(result.objective)
    assert all(sign * each.bound <= best + slack for each in seen)
    incumbents = [math.inf if each.incumbent is None else sign * each.incumbent for each in seen]
    assert all(later <= earlier + slack for earlier, later in itertools.pairwise([*incumbents, best]))
    nodes = [*(each.nodes for each in seen), result.statistics.nodes]
    assert nodes == sorted(nodes)


def lazy_knapsack(user, sign, unit, items=16, seed=0):
    """Returns the variables, a separator for one more knapsack row, and every solution's objective."""
    x, weights = knapsacks(user, items, seed)
    cost, constant = -sign * unit * (weights.sum(axis=0) + np.arange(items)), 5000 * unit
    user.objective(list(zip(x, cost.tolist(), strict=True)), constant, maximise=sign < 0)
    row = mc.Cut(range(items), weights[0][::-1].tolist(), upper=int(weights[0].sum()) // 2 - 300)
    points = np.arange(2**items)[:, None] >> np.arange(items) & 1
    fits = (points @ weights.T <= weights.sum(axis=1) // 2).all(axis=1)
    fits &= points @ weights[0][::-1] <= weights[0].sum() // 2 - 300
    return x, lambda value: row, points[fits] @ cost + constant


@pytest.mark.parametrize(("sign", "unit"), [(1, 1), (-1, 1), (-1, 1e9), (1, 1e-7)])
def test_in_a_tree(user, sign, unit):
    x, separate, objectives = lazy_knapsack(user, sign, unit)
    lazy = Recorder(separate)
    for _ in range(2):  # nothing is left over from the first solve
        lazy.seen = seen = []
        result = mc.solve(user.model, mc.Lazy(x, lazy, fractional=EVERYWHERE), gap=0, threads=1)
        assert sign * result.objective == pytest.approx((sign * objectives).min())
        assert_true_bounds(seen, result, sign)
        assert (seen[0].is_root, seen[0].nodes, seen[0].incumbent) == (True, 0, None)
        assert all(each.is_candidate != each.is_fractional for each in seen)
        incumbents = {each.incumbent for each in seen} - {None}
        assert incumbents
        assert all(np.isclose(objectives, each, rtol=1e-9, atol=0).any() for each in incumbents)
        below = [each for each in seen if not each.is_root]
        assert below
        assert all(each.nodes and each.bound == pytest.approx(result.objective, rel=0.3) for each in below)


def test_candidates_alone_know_their_node(user):
    x, separate, _ = lazy_knapsack(user, -1, 1, items=18)
    lazy = Recorder(separate)
    result = mc.solve(user.model, mc.Lazy(x, lazy), gap=0, threads=1)
    assert_true_bounds(lazy.seen, result, -1)
    assert all(each.is_candidate for each in lazy.seen)
    assert any(each.nodes and not each.is_root for each in lazy.seen)


def test_user_cuts_alone_know_the_solvers_incumbent(user):
    x, _, _ = lazy_knapsack(user, -1, 1)
    cuts = Recorder()
    result = mc.solve(user.model, mc.UserCuts(x, cuts, schedule=EVERYWHERE), gap=0)
    assert_true_bounds(cuts.seen, result, -1)
    assert all(each.is_fractional for each in cuts.seen)
    assert cuts.seen[-1].incumbent is not None
    assert cuts.seen[-1].bound < math.inf


def test_in_a_loop_and_its_warm_up(user):
    x, separate, _ = lazy_knapsack(user, -1, 1)
    lazy = Recorder(separate)
    result = mc.solve(user.model, mc.Lazy(x, lazy, fractional=True), method="loop", gap=0)
    assert_true_bounds(lazy.seen, result, -1)
    warm_up = [each for each in lazy.seen if each.is_fractional]
    assert warm_up
    assert all(each.is_root and each.nodes == 0 and each.bound < math.inf for each in warm_up)
    last = lazy.seen[-1]
    assert (last.is_candidate, last.nodes) == (True, result.statistics.nodes)
    assert last.bound == pytest.approx(result.objective)


def test_a_heuristic_and_the_check_of_its_proposal(user):
    x = two_variables(user)
    lazy, heuristic = Recorder(y_at_least_2), Recorder(lambda value: [0, 3])
    plugins = [mc.Lazy(x, lazy), mc.Heuristic(x, heuristic, at_start=True)]
    assert_true_bounds(heuristic.seen, mc.solve(user.model, plugins, method="loop", warm_up=False), 1)
    assert heuristic.seen[0] == mc.CallbackContext()
    assert lazy.seen[0] == mc.CallbackContext(is_candidate=True)
    repair = heuristic.seen[1]
    assert (repair.is_candidate, repair.incumbent, repair.bound) == (True, 6, pytest.approx(1))


def test_the_boxes_of_an_unbounded_master_give_no_bound(user, method):
    x, y = user.variable(0, 1), user.variable(-math.inf, math.inf, integer=False)
    user.objective([(x, 1), (y, 1)], 7)
    seen = []

    def separate(value, context):
        seen.append(context)
        return mc.Cut([1], lower=-5000)

    result = mc.solve(user.model, mc.Lazy([x, y], separate), method=method)
    assert result.objective == pytest.approx(-4993)
    assert_true_bounds(seen, result, 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_in_benders(user, method, sign):
    opened = [user.variable(0, 1) for _ in range(3)]
    made = [user.variable(integer=False) for _ in opened]
    for y, x in zip(opened, made, strict=True):
        user.row([(x, 1), (y, -6)], upper=0)
    user.row([(x, 1) for x in made], lower=10)
    costs = [sign * 1e6 * cost for cost in (5, 6, 9, 1, 2, 3)]
    user.objective(list(zip(opened + made, costs, strict=True)), sign * 1e8, maximise=sign < 0)
    lazy, heuristic = Recorder(lambda value: mc.Cut([0, 1], upper=1)), Recorder(lambda value: [0, 1, 1])
    plugins = [mc.Lazy(opened, lazy, fractional=True), mc.Heuristic(opened, heuristic, at_start=True)]
    result = mc.benders(user.model, plugins=plugins, method=method)
    assert result.objective == pytest.approx(sign * 132e6)
    for seen in (lazy.seen, heuristic.seen):
        assert_true_bounds(seen, result, sign)
        assert sign * seen[-1].bound >= 100e6
        assert sign * seen[-1].incumbent <= 139e6 + 1


def test_benders_without_costs_gives_no_bound(user):
    y, x = user.variable(0, 1), user.variable(integer=False)
    user.row([(x, 1), (y, -1)], lower=0)
    user.objective([(x, 1)], 3, maximise=True)
    lazy = Recorder()
    assert mc.benders(user.model, plugins=[mc.Lazy([y], lazy)]).status == "unbounded"
    assert {(each.incumbent, each.bound) for each in lazy.seen} == {(None, math.inf)}


def test_beside_a_block(user):
    items = with_knapsack(user)
    block = UnsplittableFlow(ROUTING).add_to(user.model)
    lazy = Recorder(lambda value: mc.Cut([0], upper=0))
    result = mc.solve(user.model, [*block.plugins, mc.Lazy(items, lazy)])
    assert result.objective == pytest.approx(ROUTING_COST - best_worth(lambda chosen: not chosen[0]))
    assert_true_bounds(lazy.seen, result, 1)


def test_through_the_cut_checker(user):
    x, lazy = two_variables(user), Recorder(y_at_least_2)
    plugins = mc.check_cuts(mc.Lazy(x, lambda value, *, context: lazy(value, context)), [(x, [0, 2])])
    assert lazy.seen == [mc.CallbackContext(is_candidate=True)]
    assert_true_bounds(lazy.seen, mc.solve(user.model, plugins), 1)
    assert len(lazy.seen) > 1


def test_a_plugin_that_does_not_ask_pays_nothing(user, monkeypatch):
    x, separate, _ = lazy_knapsack(user, 1, 1, items=12)
    monkeypatch.delattr(SearchPosition, "context")
    monkeypatch.delattr("mipcallbacks.engine.handler.CallbackHandler.on_position")
    plugins = [mc.Lazy(x, separate, fractional=True), mc.Heuristic(x, lambda value: None, at_start=True)]
    result = mc.solve(user.model, plugins)
    assert mc.solve(user.model, mc.check_cuts(plugins, result)).status == "optimal"


def passing_on(function):
    return functools.wraps(function)(lambda *arguments, **keywords: function(*arguments, **keywords))


def forms(note):
    """Functions that hand ``note`` their second argument: those that ask, and those that get None."""

    def one(value):
        note(None)

    def two(value, where):
        note(where)

    def three(data, value, context):
        note(context)

    class Separator:
        @passing_on
        def __call__(self, value, context):
            note(context)

        @passing_on
        def plain(self, value):
            note(None)

        def method(self, value, context):
            note(context)

    supplying = functools.wraps(two)(lambda value: two(value, None))
    asking = [
        two,
        lambda value, k=1, *, context: note(context),
        lambda value, context, k=1: note(context),
        Separator(),
        Separator().method,
        functools.partial(three, 0),
        functools.partial(passing_on(three), 0),
        functools.partial(lambda value, data, context: note(context), data=0),
        passing_on(passing_on(lambda value, context: note(context))),
        functools.wraps(one)(lambda value, context: note(context)),
    ]
    others = [
        one,
        lambda value, context=None: note(context),
        lambda *values: note(*values[1:] or [None]),
        Separator().plain,
        functools.partial(two, where=None),
        passing_on(one),
        supplying,
        passing_on(supplying),
        functools.wraps(two)(lambda value, **keywords: two(value, None, **keywords)),
        functools.wraps(three)(lambda *values: three(0, *values, None)),
        functools.wraps(lambda value, data: None)(lambda *values: note(*values[1:] or [None])),
    ]
    return asking, others


def test_which_functions_ask():
    user, seen = native("scip"), []
    x, (asking, others) = two_variables(user), forms(seen.append)
    for function in asking + others:
        seen.clear()
        assert mc.solve(user.model, mc.Lazy(x, function)).objective == 1
        assert {type(each) for each in seen} == {mc.CallbackContext if function in asking else type(None)}
    assert mc.solve(user.model, mc.Heuristic(dict(enumerate(x)), dict, at_start=True)).objective == 1


@pytest.mark.parametrize("kind", [mc.Lazy, mc.UserCuts, mc.Heuristic])
@pytest.mark.parametrize("function", [lambda: None, lambda a, b, c: None, lambda value, *, graph: None])
def test_a_function_of_neither_form_is_refused(kind, function):
    with pytest.raises(mc.InputError, match=r"takes \(value\) or \(value, context\).*functools.partial"):
        kind([0], function)
