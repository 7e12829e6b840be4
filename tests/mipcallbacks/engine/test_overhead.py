"""The short cuts that keep a callback cheap: each saves the work that it should, and changes no answer."""

import itertools
import subprocess
import sys

import numpy as np
import pyscipopt
import pytest

import mipcallbacks as mc
from mipcallbacks.backends.scip import columns
from mipcallbacks.core.rows import Rows


def scip_model():
    model = pyscipopt.Model()
    model.hideOutput()
    return model


def knapsack(seed, padding=0):
    """Returns the model, its items, the separator of its hidden rows, and the optimum by enumeration."""
    random, model = np.random.default_rng(seed), scip_model()
    weights, profit = random.integers(1, 50, (6, 12)), random.integers(10, 60, 12)
    room = weights.sum(axis=1) // 2
    x = [model.addVar(vtype="B", obj=-int(each)) for each in profit]
    for _ in range(padding):
        model.addVar(ub=1, obj=1)

    def separate(value):
        for row in np.flatnonzero(weights @ value > room):
            yield mc.Cut(np.arange(12), weights[row], upper=room[row])

    points = np.array(list(itertools.product((0, 1), repeat=12)))
    return model, x, separate, -(points[(points @ weights.T <= room).all(axis=1)] @ profit).max()


def test_a_check_reads_only_the_plugins_variables(monkeypatch):
    counts, values = [], columns.ScipColumns.values

    def counted(*arguments):
        counts.append(len(found := values(*arguments)))
        return found

    monkeypatch.setattr(columns.ScipColumns, "values", counted)
    model, x, separate, best = knapsack(1, padding=2000)
    result = mc.solve(model, [mc.Lazy(x, separate, fractional=True)])
    assert (result.status, result.objective) == ("optimal", best)
    incumbents = len({each.objective for each in result.history} - {None})
    assert set(counts) == {12, 2012}
    assert counts.count(2012) <= incumbents + 3 < counts.count(12)  # SCIP's last check, and its answer


@pytest.mark.parametrize("padding", [0, 50])
def test_scip_without_its_c_functions(monkeypatch, padding):
    monkeypatch.setattr(columns, "_library", lambda: None)
    monkeypatch.setattr(columns, "_solution_offset", lambda: None)
    model, x, separate, best = knapsack(2, padding)
    result = mc.solve(model, [mc.Lazy(x, separate, fractional=True)])
    assert (result.status, result.objective) == ("optimal", best)


def test_scips_values_in_bulk_are_its_own():
    model, x, _, _ = knapsack(3, padding=3)
    model.addCons(pyscipopt.quicksum(x) <= 5)
    model.optimize()
    variables, chosen = model.getVars(), np.array([13, 2, 7])
    reader = columns.ScipColumns(model, variables)
    for solution in model.getSols():
        expected = np.array([solution[variable] for variable in variables])
        assert np.array_equal(reader.values(solution), expected)
        assert np.array_equal(reader.values(solution, chosen), expected[chosen])


@pytest.mark.parametrize("is_direct", [True, False])
def test_cplex_points_with_and_without_its_internals(monkeypatch, is_direct):
    cplex = pytest.importorskip("cplex")
    if not is_direct:
        monkeypatch.setattr("mipcallbacks.backends.cplex.points._pycplex", None)
    scip, x, separate, best = knapsack(4)
    model = cplex.Cplex()
    model.set_results_stream(None)
    model.set_log_stream(None)
    model.variables.add([1.0] * 30 + [variable.getObj() for variable in x], types="B" * 42)
    result = mc.solve(model, [mc.Lazy(range(30, 42), separate, fractional=True)])
    assert (result.status, result.objective) == ("optimal", best)
    del scip


def packing(seed, is_lazy):
    """Equal bins, whose capacities may be lazy, beside a larger part with dominated and equal columns."""
    random, model = np.random.default_rng(seed), scip_model()
    size, bins = random.integers(3, 9, 5).tolist(), range(3)
    x = {(i, b): model.addVar(vtype="B") for i in range(5) for b in bins}
    x |= {b: model.addVar(vtype="B", obj=10) for b in bins}
    for i in range(5):
        model.addCons(pyscipopt.quicksum(x[i, b] for b in bins) == 1)
    costs = random.integers(-2, 4, 45).tolist()
    rest = [model.addVar(vtype="BIC"[j % 3], ub=3 if j % 3 else 1, obj=cost) for j, cost in enumerate(costs)]
    for _ in range(12):
        terms = pyscipopt.quicksum(int(random.integers(1, 4)) * rest[j] for j in random.choice(45, 3, False))
        tie = int(random.integers(-2, 3)) * list(x.values())[random.integers(len(x))]
        model.addCons(terms + tie >= 1 if random.random() < 0.5 else terms + tie <= 4)
    rows = [([*((i, b) for i in range(5)), b], [*size, -15]) for b in bins]
    if is_lazy:
        return model, [mc.Lazy(x, lambda _: (mc.Cut(*row, upper=0) for row in rows))]
    for keys, coefficients in rows:
        model.addCons(pyscipopt.quicksum(a * x[key] for key, a in zip(keys, coefficients, strict=True)) <= 0)
    return model, []


@pytest.mark.parametrize("seed", range(12))
def test_dual_reductions_and_symmetry_lose_no_optimum(seed):
    compact, _ = packing(seed, is_lazy=False)
    compact.optimize()
    model, plugins = packing(seed, is_lazy=True)
    parameters = model.getParams()
    result = mc.solve(model, plugins)
    assert result.status == compact.getStatus()
    if result.status == "optimal":
        assert result.objective == pytest.approx(compact.getObjVal())
    assert parameters.items() <= model.getParams().items()


def test_scip_presolves_the_rest_of_the_model():
    model, x, separate, best = knapsack(5, padding=100)
    assert mc.solve(model, [mc.Lazy(x, separate)]).objective == best
    assert model.getNVars() <= len(x)


def test_a_model_that_is_left_to_the_last_collection_ends_quietly():
    code = """
import pyscipopt, mipcallbacks as mc
from mipcallbacks.backends.scip.callback import ScipCallback
model = pyscipopt.Model()
model.hideOutput()
x = [model.addVar(vtype="B", obj=-1) for _ in range(3)]
ScipCallback.cycle = lambda: model
mc.solve(model, [mc.Lazy(x, lambda value: mc.Cut([0, 1], upper=1))])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (0, "")


def test_lazy_rows_do_not_outlast_the_solve():
    model, x, separate, best = knapsack(6)
    assert mc.solve(model, [mc.Lazy(x, separate)]).objective == best
    assert mc.solve(model).objective == sum(variable.getObj() for variable in x) < best


@pytest.mark.parametrize(
    "coefficients", [[1, 2], (1.0, 2.0), np.array([1, 2]), [np.float32(1), np.int64(2)], iter([1, 2])]
)
def test_every_form_of_a_cut_is_the_same_plain_data(coefficients):
    cut = mc.Cut(np.array([3, 4]), coefficients, upper=np.int64(2))
    assert cut == mc.Cut({3: 1, 4: 2}, upper=2)
    assert {type(each) for each in (*cut.coefficients, cut.upper)} == {float}


def test_rows_from_entries_agree_with_a_dense_sum():
    random = np.random.default_rng(0)
    for count in (0, 1, 5, 40):
        row, column, value = (random.integers(low, 4, count) for low in (0, 0, -3))
        dense, found = np.zeros((2, 4, 4))
        np.add.at(dense, (row, column), value)
        rows = Rows.from_entries(row, column, value, np.zeros(4), np.inf)
        found[rows.row, rows.index] = rows.value
        assert np.array_equal(found, dense)
        assert len(rows.value) == np.count_nonzero(dense)
