"""Benders gives the answer of a direct solve."""

import random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mipcallbacks as mc
from tests.native import APIS, native

from .models import assert_optimal, compact_optimum, location, random_location
from .shapes import INF, Shape, build, direct, draw_shape

SMALL = random_location(6, 12)
PUBLISHED = {
    "cap41": 1040444.375,
    "cap61": 932615.750,
    "cap71": 932615.750,
    "cap101": 796648.437,
    "cap131": 793439.562,
}


@pytest.mark.parametrize("api", APIS)
@pytest.mark.parametrize("method", ["callback", "loop"])
@pytest.mark.parametrize("kind", ["linear", "integer", "quadratic"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_every_shape(api, method, kind, seed):
    draw = random.Random(f"{api} {method} {seed}")
    shape = draw_shape(draw, kind)
    status, optimum = direct(shape)
    assume(status)
    user = native(api)
    x = build(shape, user)
    result = mc.benders(
        user.model,
        [x[j] for j in shape.master],
        method=method,
        gap=1e-6 if kind == "quadratic" else 0,
        threads=1,
        time_limit=20,
        cuts=draw.choice(["auto", "single", 2]),
        strong=draw.random() < 0.7,
        warm_up=draw.random() < 0.6,
    )
    assert result.status == status
    if status == "optimal":
        assert_optimal(result, shape, x, optimum, 2e-5)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_optima(public_data, name):
    path = public_data("cap") / f"{name}.txt"
    numbers = [float(word) for word in path.read_text().split()]
    sites = int(numbers[0])
    head, clients = numbers[2 : 2 + 2 * sites], numbers[2 + 2 * sites :]
    costs = [clients[k + 1 : k + 1 + sites] for k in range(0, len(clients), sites + 1)]
    shape, user = location(head[::2], head[1::2], clients[:: sites + 1], costs), native("scip")
    x = build(shape, user)
    assert_optimal(mc.benders(user.model, gap=0, method="callback"), shape, x, PUBLISHED[name], 1e-8)


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_example_1_of_kozerski_and_karbowski(solver, method, cuts):
    rows = [({0: 3, 1: 1, 2: -1}, -INF, 1), ({1: 1, 3: -1}, -INF, -0.5)]
    shape = Shape([(0, 1, True)] * 2 + [(0, 1, False)] * 2, rows, [-1, -1, 1, 1])
    x = build(shape, user := native(solver))
    result = mc.benders(user.model, method=method, cuts=cuts)
    assert_optimal(result, shape, x, 0.5)
    assert result.value(x) == pytest.approx([0, 0, 0, 0.5])
    assert result.blocks == 2


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_example_2_of_kozerski_and_karbowski(solver, method, cuts):
    """Two blocks that each cost |v|, whose cuts cancel if they are added with opposite slopes."""
    rows = [({block: 1, 0: slope}, 0, INF) for block in (1, 2) for slope in (-1, 1)]
    shape = Shape([(1, INF, False)] + [(-INF, INF, False)] * 2, rows, [0, 1, 1])
    x = build(shape, user := native(solver))
    result = mc.benders(user.model, [x[0]], method=method, cuts=cuts)
    assert_optimal(result, shape, x, 2)
    assert result.master_size == {"single": 2, "multi": 3}[cuts]


@pytest.mark.parametrize("strong", [True, False])
@pytest.mark.parametrize(("cuts", "estimates"), [("single", 1), (3, 3), ("multi", 12), (99, 12)])
def test_single_grouped_and_multiple_cuts(method, cuts, estimates, strong):
    x = build(SMALL, user := native("scip"))
    result = mc.benders(user.model, method=method, cuts=cuts, strong=strong, gap=0)
    assert_optimal(result, SMALL, x, compact_optimum(SMALL))
    assert (result.blocks, result.master_size) == (12, 6 + estimates)


def test_a_wide_block():
    """Far more variables than rows."""
    shape = random_location(8, 100, room=4)
    x = build(shape, user := native("scip"))
    assert_optimal(mc.benders(user.model, gap=0, method="callback"), shape, x, compact_optimum(shape))


@pytest.mark.parametrize("integer", [True, False])
def test_a_single_variable(user, integer):
    x = user.variable(1, 5, integer)
    user.objective([(x, 2)], 3)
    result = mc.benders(user.model, method="callback")
    assert (result.status, result.objective, result.value(x)) == ("optimal", 5, 1)


@pytest.mark.parametrize(("need", "status"), [(0, "unbounded"), (3, "infeasible")])
def test_a_ray_in_a_block_counts_only_if_the_model_is_feasible(user, method, need, status):
    rows = [({1: 1, 0: -1}, 0, INF), ({2: 1, 0: 1}, need, INF)]
    build(Shape([(0, 1, True), (0, INF, False), (0, 1, False)], rows, [1, -1, 0]), user)
    assert mc.benders(user.model, method=method).status == status
