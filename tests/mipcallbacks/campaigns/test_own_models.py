"""``compare`` on a user's own models and baselines.

A process takes a second to start, so what happens inside a run is tested in this one, by ``Job.measure``.
"""

import html
import sys
import types
from functools import partial

import linopy
import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
import pyscipopt
import pytest

import mipcallbacks as mc
from mipcallbacks.campaigns import planning
from mipcallbacks.campaigns.digests import digest
from mipcallbacks.campaigns.job import Job
from mipcallbacks.campaigns.packing import Packed
from tests.clusters import local_client

FIXED, UNIT, OPTIMUM = [9, 7, 4], [1, 2, 4], 27
"""Depots of capacity 5 meet a demand of 8. The first two are best: 9 + 7 + 5 + 2 * 3."""


def in_pulp(demand=8):
    model = pulp.LpProblem("depots")
    y = [pulp.LpVariable(f"y{i}", cat="Binary") for i in range(3)]
    x = [pulp.LpVariable(f"x{i}", lowBound=0) for i in range(3)]
    model += pulp.lpDot(FIXED, y) + pulp.lpDot(UNIT, x)
    model += pulp.lpSum(x) >= demand
    for i in range(3):
        model += x[i] <= 5 * y[i]
    return model


def in_pyomo():
    model = pyo.ConcreteModel()
    model.y, model.x = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(3), bounds=(0, None))
    model.cost = pyo.Objective(expr=sum(FIXED[i] * model.y[i] + UNIT[i] * model.x[i] for i in range(3)))
    model.demand = pyo.Constraint(expr=sum(model.x.values()) >= 8)
    model.capacity = pyo.Constraint(range(3), rule=lambda model, i: model.x[i] <= 5 * model.y[i])
    return model


def in_linopy():
    model, depots = linopy.Model(), pd.RangeIndex(3, name="depot")
    y, x = model.add_variables(coords=[depots], binary=True), model.add_variables(0, coords=[depots])
    model.add_objective((y * pd.Series(FIXED, depots) + x * pd.Series(UNIT, depots)).sum())
    model.add_constraints(x.sum() >= 8)
    model.add_constraints(x - 5 * y <= 0)
    return model


def in_arrays(demand=8):
    rows = np.r_[[[0, 0, 0, -1, -1, -1]], np.c_[-5 * np.eye(3), np.eye(3)]]
    sides = rows, -np.inf, [-demand, 0, 0, 0]
    return mc.ArrayModel(
        FIXED + UNIT, integrality=[1] * 3 + [0] * 3, bounds=(0, [1] * 3 + [np.inf] * 3), constraints=sides
    )


def in_scip(demand=8):
    model = pyscipopt.Model()
    model.hideOutput()
    x = [model.addVar(obj=cost) for cost in UNIT]
    for sent, cost in zip(x, FIXED, strict=True):
        model.addCons(sent <= 5 * model.addVar(vtype="B", obj=cost))
    model.addCons(sum(x) >= demand)
    return model


def read(kind, path):
    """The same model in a solver's own API."""
    if kind == "gurobipy":
        return pytest.importorskip(kind).read(path)
    if kind == "cplex":
        return pytest.importorskip(kind).Cplex(path)
    if kind == "docplex":
        return pytest.importorskip("docplex.mp.model_reader").ModelReader.read(path)
    model = pytest.importorskip(kind).Highs()
    model.readModel(path)
    return model


LAYERS = {
    "pulp": (in_pulp, lambda model: model.solve(pulp.HiGHS(msg=False))),
    "pyomo": (in_pyomo, lambda model: pyo.SolverFactory("appsi_highs").solve(model)),
    "linopy": (in_linopy, lambda model: model.solve("highs", output_flag=False)),
}


def measured(source, method="mine", baseline=None, **options):
    packed = Packed.of(source, baseline, "it", "")
    return Job("a", packed, method, "scip", baseline="digest" if baseline else "", **options).measure()


def test_one_call_answers(tmp_path):
    model = in_pulp()
    campaign = mc.compare(model, baselines={"<mine>": LAYERS["pulp"][1]}, jobs=2)
    assert [(row["method"], row["status"], row["verified"]) for row in campaign.rows] == [
        *((method, "optimal", True) for method in ("callback", "loop", "compact")),
        ("<mine>", "feasible", False),
    ]
    assert [row["objective"] for row in campaign.rows] == pytest.approx([OPTIMUM] * 4)
    assert [row["cuts"] > 0 for row in campaign.rows[:3]] == [True, True, False]
    assert (model.status, model.objective.value()) == (0, None)
    assert {"pulp", "pyomo"} & set(campaign.rows[0]["versions"]) == {"pulp"}
    means = campaign.summary()[-1]
    assert (means["solved"], means["matched"]) == (0, 1)
    assert means["seconds"] == pytest.approx(campaign.rows[-1]["seconds"])
    campaign.report(tmp_path / "page")
    for shown in (str(campaign), html.unescape((tmp_path / "page").read_text(encoding="utf-8"))):
        for words in (
            "<mine>",
            "feasible (its word)",
            "1 matched",
            "On depots, callback and loop are Benders",
        ):
            assert words in shown


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layers_model_even_if_it_has_been_solved(layer):
    build, solve = LAYERS[layer]
    solve(model := build())
    for method, baseline in (("callback", None), ("compact", None), ("mine", solve)):
        row = measured(model, method, baseline)
        assert (row["objective"], layer in row["versions"]) == (pytest.approx(OPTIMUM), True)
    with pytest.raises(mc.InputError, match="left no solution in the model; return its objective"):
        measured(model, baseline=lambda model: None)
    assert list(planning.named_instances([model, (model, []), build])) in (
        ["model 1", "model 2", build.__name__],
        ["depots 1", "depots 2", build.__name__],
    )


@pytest.mark.parametrize(
    ("kind", "solve"),
    [("gurobipy", "optimize"), ("cplex", "solve"), ("docplex", "solve"), ("highspy", "run")],
)
def test_what_a_solvers_model_holds(kind, solve, tmp_path):
    for demand, answer in ((8, ("feasible", pytest.approx(OPTIMUM))), (99, ("infeasible", None))):
        in_pulp(demand).writeLP(path := str(tmp_path / "model.lp"))
        row = measured(partial(read, kind, path), baseline=lambda model: getattr(model, solve)())
        assert (row["status"], row["objective"]) == answer
    with pytest.raises(mc.InputError, match="left no solution"):
        measured(partial(read, kind, path), baseline=lambda model: None)


def without_the_first(model):
    return model, mc.Lazy([0], lambda value: mc.Cut([0], upper=0))


@pytest.mark.parametrize(
    ("source", "method", "objective", "has_cuts"),
    [
        (in_scip, "loop", OPTIMUM, True),
        (lambda solver: in_scip(), "benders-loop", OPTIMUM, True),
        (lambda demand=3: in_scip(demand), "default", 12, True),
        (lambda: (in_scip(), []), "callback", OPTIMUM, False),
        (lambda: (in_scip(), []), "benders", OPTIMUM, True),
        (without_the_first(in_arrays()), "compact", 33, True),
        (without_the_first(in_arrays()), "benders", 33, True),
        ({"model": in_arrays(), "master": [0, 1, 2, 3]}, "callback", OPTIMUM, True),
    ],
)
def test_what_a_method_means(source, method, objective, has_cuts):
    row = measured(source, method)
    assert (row["objective"], row["cuts"] > 0) == (pytest.approx(objective), has_cuts)


@pytest.mark.parametrize("method", ["callback", "compact"])
def test_scenarios(method):
    first = mc.ArrayModel([1, 1, 1], integrality=1, bounds=(0, 1))
    blocks = [mc.Scenario(in_arrays(demand), [([0, 1, 2], [0, 1, 2])], 0.5) for demand in (3, 8)]
    [instance] = planning.named_instances({"model": first, "blocks": blocks}).values()
    assert measured(instance, method)["objective"] == pytest.approx(2 + 16 + (3 + 11) / 2)


def test_what_a_baseline_gets_and_gives():
    row = measured(in_scip, baseline=lambda model, **limits: mc.solve(model, **limits))
    assert (row["status"], row["bound"], row["verified"]) == ("optimal", OPTIMUM, False)
    assert measured(in_scip, baseline=lambda model: model.optimize())["objective"] == OPTIMUM
    assert measured(in_arrays, baseline=lambda model: mc.solve(model) and None)["objective"] == OPTIMUM
    assert (
        measured(in_pulp, baseline=lambda model, gap, seed: gap + seed, gap=0.5, seed=2)["objective"] == 2.5
    )
    assert measured(in_pulp, baseline=lambda: 0)["objective"] == 0
    assert measured(in_pulp(99), baseline=LAYERS["pulp"][1])["status"] == "infeasible"
    assert measured(in_pulp, baseline=lambda: 1, time_limit=0)["status"] == "time_limit"
    model = in_pulp()
    first = model.variables()[0]  # the baseline gets that of its copy
    assert measured(model, baseline=lambda copy: int(copy.variables()[0] is first) + 4)["objective"] == 5


@pytest.mark.parametrize("maximise", [False, True])
def test_a_baseline_that_disagrees(maximise):
    model, better = mc.ArrayModel([1], integrality=1, bounds=(5, 5), maximise=maximise), 1 if maximise else -1
    proof = measured(model, "compact")
    worse = mc.Campaign([proof, measured(model, baseline=lambda: 5 - better)])
    assert f"it reports {5 - better}, but compact on scip has proven the optimum 5" in str(worse)
    assert (worse.disagreements, worse.summary()[1]["seconds"]) == ([], pytest.approx(60))
    [words] = mc.Campaign([proof, measured(model, baseline=lambda: 5 + better)]).disagreements
    assert f"mine on scip reports a solution of {5 + better}" in words


def test_baselines_among_the_methods():
    def loop(model): ...

    one, other = (lambda model: 1), (lambda model: 2)
    assert planning.methods_and_baselines(["compact", loop, {"mine": one}, "mine"], [one, other]) == (
        ["compact"],
        {"own loop": loop, "mine": one, "baseline": one, "baseline 2": other},
    )


def test_what_cannot_reach_a_run_stops_the_campaign(tmp_path):
    native, results = in_scip(), tmp_path / "runs"
    for instances, options, words in [
        (native, {}, "cannot be pickled.*function that builds the model"),
        ({"a": (native, [])}, {}, "'a' cannot be pickled"),
        ([in_scip, lambda _: native], {"scheduler": "unused"}, "'<lambda>' cannot be pickled"),
        (in_scip, {"baselines": lambda _: native.optimize()}, "baseline 'baseline' cannot be pickled"),
        (in_scip, {"baselines": lambda model, budget: 0}, "must take the model.*budget"),
        (in_scip, {"baselines": {"loop": len}}, "has the name of a method"),
        (in_pulp(), {"methods": "bender"}, "did you mean 'benders'"),
        ([3], {}, "must be a file, a function, a model"),
    ]:
        with pytest.raises(mc.InputError, match=words):
            mc.compare(instances, results=results, **options)
    assert not results.exists()


def test_a_function_that_does_not_load(monkeypatch):
    monkeypatch.setitem(sys.modules, "only_here", module := types.ModuleType("only_here"))
    exec("def build(): ...", vars(module))
    with pytest.raises(mc.InputError, match=r"'build' is pickled, but does not load.*only_here"):
        mc.compare(module.build)
    with (
        local_client(1, 1, processes=False) as client,
        pytest.raises(mc.InputError, match="baseline 'build' is pickled, but does not load"),
    ):
        mc.compare(lambda: 0, methods=[module.build], scheduler=client.scheduler.address)


def test_only_a_changed_model_is_run_again(tmp_path):
    def row_for(cost):
        def build():
            return mc.ArrayModel([cost], bounds=(1, 2))

        return mc.compare(build, methods="compact", results=tmp_path / "runs").rows[0]

    first = row_for(3)
    assert (first["objective"], row_for(4)["objective"], row_for(3)) == (3, 4, first)
    campaign = mc.Campaign.load(tmp_path / "runs")
    assert (len(campaign.rows), campaign.disagreements) == (2, [])


@pytest.mark.parametrize(("form", "is_taken"), [("pair", True), ("problem", True), ("model", False)])
def test_rows_of_the_first_release(form, is_taken):
    [instance] = planning.prepared({"a": in_scip}, ["loop"], {}, {})
    found = {"status": "built", "instance": "a", "form": form, "digests": {"scip": "now"}}
    planning.take_findings([instance], [found], [Job("a", in_scip).row("optimal")], has_methods=True)
    assert (instance.content == "") == is_taken


def test_a_functions_digest_follows_its_code_and_data():
    def capped(limit):
        return lambda value: min(value, limit)

    assert digest(capped({"a", "b"})) == digest(capped({"b", "a"}))
    assert len({digest(capped(1)), digest(capped(2)), digest(lambda value: value), digest(lambda _: 1)}) == 4
