"""The user's model: left as it is, its settings kept, its licence respected, and its obstacles named."""

import signal
import time

import pytest

import mipcallbacks as mc
from tests.native import native

from .models import assert_optimal, compact_optimum, random_location
from .shapes import INF, Shape, build

SMALL = random_location(6, 12, room=2)


def test_the_model_is_untouched(user, method, capfd):
    x = build(SMALL, user)
    before = user.size(), user.parameters()
    capfd.readouterr()
    result = mc.benders(user.model, method=method, gap=0, time_limit=50, threads=1)
    assert capfd.readouterr() == ("", "")
    assert (user.size(), user.parameters()) == before
    assert not user.has_solution()
    assert_optimal(result, SMALL, x, user.solve())
    assert_optimal(mc.benders(user.model, gap=0, method="callback"), SMALL, x, result.objective)


def test_the_models_time_limit_is_kept(user):
    build(SMALL, user)
    user.set_limits(1e-6, 0)
    assert mc.benders(user.model, method="callback").status == "time_limit"
    assert mc.benders(user.model, time_limit=50, method="callback").status == "optimal"


def test_the_models_gap_is_kept(user):
    build(random_location(10, 15, room=1.7), user)
    user.set_limits(50, 0.9)
    loose, tight = (
        mc.benders(user.model, warm_up=False, method="callback"),
        mc.benders(user.model, gap=0, method="callback"),
    )
    assert loose.status == tight.status == "optimal"
    assert tight.gap < 1e-6 < loose.gap <= 0.9


def test_only_the_master_must_fit_the_licence(solver):
    shape = random_location(6, 400)
    x = build(shape, user := native(solver))
    result = mc.benders(user.model, gap=0, method="callback")
    fixed, sites = shape.cost[:6], range(6)
    optimum = min(
        sum(fixed[j] for j in chosen) + sum(min(shape.cost[k + j] for j in chosen) for k in range(6, 2406, 6))
        for chosen in ([j for j in sites if mask >> j & 1] for mask in range(1, 64))
    )
    assert_optimal(result, shape, x, optimum)
    assert result.solver == solver


@pytest.mark.parametrize("name", ["gurobi", "cplex"])
def test_a_master_over_the_licence(name):
    shape = Shape([(0, 1, True)] * 2100 + [(0, 1, False)], [({2100: 1, 0: -1}, -INF, 0)], [1] * 2100 + [-3])
    x = build(shape, user := native(name))
    result = mc.benders(user.model, solver="auto", method="callback")
    assert_optimal(result, shape, x, -2)
    if result.solver == name:
        pytest.skip("this licence has no size limit")
    with pytest.raises(mc.LicenceLimitError, match="auto"):
        mc.benders(user.model, method="callback")


OBSTACLES = {
    "SOS": (lambda gp, m, y, a, b: m.addSOS(1, [a, b]), -4),
    "indicator": (lambda gp, m, y, a, b: m.addGenConstrIndicator(y, True, a + b <= 1), -5),
    "quadratic constraint": (lambda gp, m, y, a, b: m.addConstr(a * a + b * b <= 2), -4),
    "non-convex": (lambda gp, m, y, a, b: m.setObjective(m.getObjective() - a * b), -10),
}


@pytest.mark.parametrize("words", OBSTACLES)
def test_an_obstacle_is_refused_in_a_block_and_accepted_in_the_master(words, method):
    user = native("gurobi")
    model = user.model
    y, a, b = model.addVar(vtype="B"), model.addVar(ub=2, name="alpha"), model.addVar(ub=2, name="beta")
    c = model.addVar()
    model.addConstr(c <= 2 * y + 1)
    model.setObjective(y - a - b - c)
    model.update()
    add, optimum = OBSTACLES[words]
    add(user.gp, model, y, a, b)
    with pytest.raises(mc.InputError, match=f"{words}.*(alpha|beta)"):
        mc.benders(model, method="callback")
    result = mc.benders(model, [y, a, b], method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("link", [(0, 3, True), (0, 1, False)])
def test_an_integer_block_needs_a_binary_master(user, link):
    shape = Shape([link, (0, 9, True)], [({1: 2, 0: -3}, -INF, 0)], [0, -1])
    x = build(shape, user)
    with pytest.raises(mc.InputError, match="only on binary"):
        mc.benders(user.model, [x[0]], method="callback")
    assert_optimal(mc.benders(user.model, x, method="callback"), shape, x, -(3 * link[1] // 2))


@pytest.mark.parametrize(
    "options",
    [{"cuts": 0}, {"cuts": "many"}, {"strong": 1}, {"workers": 0}, {"blocks": 3.5}, {"plugins": [print]}],
    ids=str,
)
def test_bad_options(options):
    build(SMALL, user := native("scip"))
    with pytest.raises(mc.InputError):
        mc.benders(user.model, **options)


@pytest.mark.parametrize(("method", "has_blocks"), [("callback", True), ("loop", True), ("callback", False)])
def test_plugins(user, method, has_blocks):
    x = build(SMALL, user)
    plugins = [
        mc.Lazy(dict(enumerate(x[:6])), lambda value: mc.Cut(range(6), lower=5)),
        mc.UserCuts(x[:6], lambda value: mc.Cut(range(6), lower=4)),
        mc.Heuristic(x[:6], lambda value: [1] * 6, at_start=True),
    ]
    result = mc.benders(user.model, None if has_blocks else x, plugins=plugins, method=method, gap=0)
    whole = Shape(SMALL.variables, [*SMALL.rows, (dict.fromkeys(range(6), 1), 5, INF)], SMALL.cost)
    assert_optimal(result, whole, x, compact_optimum(whole))


def test_a_plugin_on_a_blocks_variable_is_refused(user):
    x = build(SMALL, user)
    with pytest.raises(mc.InputError, match="not in the master"):
        mc.benders(user.model, plugins=[mc.Lazy(x, lambda value: None)], method="callback")


@pytest.mark.parametrize(("method", "calls"), [("callback", 1), ("callback", 6), ("loop", 6)])
@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_stopping(solver, method, status, calls):
    """The first call comes before the master exists."""
    x = build(SMALL, user := native(solver))
    seen = []

    def evaluate(value):
        seen.append(value)
        if len(seen) == calls:
            time.sleep(0.2) if status == "time_limit" else signal.raise_signal(signal.SIGINT)
        return 0.0, [0.0] * 6

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        limit = 0.2 if status == "time_limit" else None
        result = mc.benders(
            user.model, x[:6], blocks=[mc.Oracle(x[:6], evaluate)], method=method, time_limit=limit, gap=0
        )
    finally:
        signal.signal(signal.SIGINT, before)
    assert result.status == status
    assert result.bound <= compact_optimum(SMALL) + 1e-6
    if result.objective is not None:
        assert SMALL.violation(result.value(x)) < 1e-5
        assert SMALL.objective(result.value(x)) == pytest.approx(result.objective)
