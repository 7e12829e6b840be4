"""The block under a user's rows, prices and amounts."""

import json

import pytest

import instances
import mipcallbacks as mc
from formulations import DelayRouting
from formulations.delay_routing.incumbent import DelayIncumbent
from formulations.delay_routing.layout import FlowSpec
from mipcallbacks.toolkit import Context, SolveState
from tests.native import native

from ..sums import add_row
from .oracle import path_costs, tiny
from .random_models import RandomModel

LINK = {"tail": "a", "head": "b", "capacity": 10, "speed": 10, "unit_cost": 1, "id": "cheap"}
FLOW = {"source": "a", "target": "b", "amount": 1, "burst": 3, "deadline": 1.1}
PROBLEM = {
    "mtu": 1,
    "arcs": [LINK, LINK | {"unit_cost": 2, "id": "dear"}],
    "demands": [FLOW | {"id": "x"}, FLOW, FLOW],
}


@pytest.mark.parametrize("kind", [{}, {"amounts": True}, {"steep": 1e9}], ids=str)
def test_random_rows_and_prices(api, kind):
    first = 10 * len(api) + ord(api[0])
    for seed, options in enumerate(
        [{}, {"units": (1e4, 1e-3)}, {"method": "loop"}, {"keep_cuts": True}], first
    ):
        model = RandomModel(seed, **kind)
        model.check(api, model.optimum(), **options)


def test_every_path_in_time_keeps_its_arcs():
    state = SolveState(Context())
    for seed in range(30):
        problem = DelayRouting(tiny(seed))
        flow = FlowSpec.of(problem._statement.demands[0], problem._statement.mtu)
        if needed := {arc for path, cost in path_costs(seed) if cost < float("inf") for arc in path}:
            incumbent = DelayIncumbent(problem._layout, flow, 0.0, state.control, state.statistics)
            assert needed <= set(incumbent.usable_arcs().arcs["position"].tolist())


def test_loads_and_keys(api):
    user = native(api)
    block = DelayRouting(PROBLEM).add_to(user.model, loads=True)
    add_row(user, api, [(block.load["cheap"], 1)], [], 9)
    add_row(user, api, [(block.uses("x", "dear"), 1), (block.rate(1, "dear"), 1)], [], 0)
    solution = block.solution(mc.solve(user.model, block.plugins, gap=1e-6))
    assert (solution.objective, [flow.arcs for flow in solution.demands]) == (
        pytest.approx(16),
        [(0,), (0,), (1,)],
    )


def test_what_is_refused():
    model, problem = native("scip").model, DelayRouting(PROBLEM)
    with pytest.raises(mc.InputError, match="pass loads=True"):
        _ = problem.add_to(model).load
    with pytest.raises(mc.InputError, match="names the arcs at the positions 0, 1"):
        problem.add_to(model).uses(0, ("a", "b"))
    amount, size = model.addVar(ub=1), model.getNVars()
    with pytest.raises(mc.InputError, match="flow 1 from a to b has no burst, and the mtu is 0"):
        DelayRouting(PROBLEM, mtu=0, demands=[FLOW | {"burst": 0}]).add_to(model, amounts={0: amount})
    assert model.getNVars() == size


def test_amounts_are_shown_saved_and_verified(api):
    user, late = native(api), FLOW | {"deadline": 0.01}
    problem = DelayRouting(PROBLEM, demands=[FLOW | {"amount": 99}, FLOW, late])
    sold, unwanted, lost = user.variable(0, 7, integer=False), user.variable(0, 1), user.variable(0, 1)
    user.objective([(sold, -3), (unwanted, -3), (lost, -50)])
    block = problem.add_to(user.model, amounts={0: sold, 1: unwanted, 2: lost})
    solution = block.solution(mc.solve(user.model, block.plugins))
    assert (solution.objective, solution.amounts) == (pytest.approx(-14), pytest.approx({0: 7, 1: 0, 2: 0}))
    assert [flow.nodes for flow in solution.demands] == [("a", "b"), (), ()]
    saved = json.loads(json.dumps(solution.to_dict()))
    assert problem.verify(saved)
    saved["answer"]["amounts"][1]["amount"] = 1
    assert "has no route" in problem.verify(saved).faults[0]


def test_only_the_flows_that_a_row_binds_reach_the_master(caplog):
    caplog.set_level("INFO", logger="mipcallbacks")
    problem = DelayRouting(instances.generate("waxman", nodes=20, arcs=90, flows=8))
    model = native("scip").model
    alone, block = problem.solve(gap=0), problem.add_to(model)
    model.addCons(block.uses(0, alone.demands[0].arcs[0]) <= 2 * model.addVar(vtype="B", obj=1e-3))
    solution = block.solution(mc.solve(model, block.plugins, gap=1e-7))
    assert solution.objective == pytest.approx(alone.cost + 1e-3, rel=1e-5)
    assert "7 of 8 flows keep the routes that they have alone" in caplog.text
