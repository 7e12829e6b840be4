"""What is special to linopy models. The independent answer is linopy's own, by HiGHS."""

import copy
import gc
import math
import pickle
import weakref
from datetime import datetime

import numpy as np
import pytest

import formulations
import mipcallbacks as mc
from instances import generate
from mipcallbacks.backends.catalogue import wrap
from mipcallbacks.core.model import MatrixModel

linopy, xr, pd = (pytest.importorskip(name) for name in ("linopy", "xarray", "pandas"))
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")  # of linopy's coming rules for masks

SITES, DAYS = pd.Index(list("abc"), name="site"), pd.date_range("2030-01-01", periods=2, name="day")


def own_optimum(model):
    model = model.copy()
    assert model.solve("highs", io_api="direct", output_flag=False) == ("ok", "optimal")
    return pytest.approx(model.objective.value, rel=1e-6)


def plants(**options):
    """Site b is closed on the first day."""
    model, mask = linopy.Model(**options), xr.DataArray([[1, 1], [0, 1], [1, 1]], [SITES, DAYS]) > 0
    y = model.add_variables(coords=[SITES], binary=True, name="y")
    x = model.add_variables(0, coords=[SITES, DAYS], mask=mask, name="x")
    model.add_constraints(x - 6 * y <= 0, mask=mask, name="room")
    model.add_constraints(x.sum("site") >= xr.DataArray([5, 9], [DAYS]), name="demand")
    model.add_objective((xr.DataArray([3, 1, 2], [SITES]) * x).sum() + 10 * y.sum())
    return model, y, x


@pytest.mark.parametrize("solve", [mc.solve, mc.benders])
def test_solution_is_where_linopy_leaves_its_own(solve):
    model, y, x = plants()
    theirs = model.copy()
    theirs.solve("highs", io_api="direct", output_flag=False)
    result = solve(model)
    xr.testing.assert_allclose(model.solution, theirs.solution)
    assert (model.status, model.termination_condition, model.objective.value) == ("ok", "optimal", 42)
    assert x.sum("site").solution.values.tolist() == [5, 9]
    assert math.isnan(x.solution.loc["b", DAYS[0]])

    value = result.value(x)
    assert (len(value), value["c", datetime(2030, 1, 1)]) == (5, 5)
    assert result.value(model.variables) == {"y": {"a": 0, "b": 1, "c": 1}, "x": value}
    assert result.value(x.sel(site="b")) == {DAYS[1]: 6}
    assert result.value(x.sum("site") + 1) == {DAYS[0]: 6, DAYS[1]: 10}
    singles = [y.loc["b"], y.at["c"], 2 * y.at["b"] + y.at["c"], y.sum() + 3, model.objective]
    assert result.value(singles).tolist() == [1, 1, 3, 5, 42]


def test_keys_of_a_multi_index_and_of_a_dimension_without_labels():
    model, index = linopy.Model(), pd.MultiIndex.from_product([[2030, 2040], [1]], names=["year", "hour"])
    bound = xr.DataArray([[1, 2], [3, 4]], xr.Coordinates.from_pandas_multiindex(index, "t"), ["t", "k"])
    x = model.add_variables(0, bound, name="x")
    model.add_objective(x.sum(), sense="max")
    result = mc.solve(model, mc.Lazy(x, lambda value: [mc.Cut([((2040, 1), 0)], upper=1)]))
    assert list(result.value(x)) == [((2030, 1), 0), ((2030, 1), 1), ((2040, 1), 0), ((2040, 1), 1)]
    assert x.solution.sel(year=2040).values.tolist() == [[1, 4]]


def test_edits_between_solves_are_seen():
    model, y, x = plants()
    first = mc.solve(model)
    edits = [
        lambda: model.constraints["demand"].update(rhs=xr.DataArray([2.5, 7], [DAYS])),
        y.relax,
        lambda: y.fix(xr.DataArray([1, 0, 1], [SITES])),
        lambda: model.add_constraints(x.loc["c"] + model.add_variables(1, 2, name="z") <= 4, name="more"),
        lambda: (model.remove_constraints("more"), model.remove_variables("z")),
        lambda: model.add_constraints(x.loc["c"] <= model.add_variables(0, 2, name="w")),
        lambda: model.add_constraints(x.sum("site") <= xr.DataArray([math.inf, 1e30], [DAYS])),
    ]
    for edit in edits:
        edit()
        assert mc.solve(model).objective == own_optimum(model)
    assert first.value(y) == {"a": 0, "b": 1, "c": 1}
    with pytest.raises(mc.InputError, match="removed, or is newer"):
        first.value(model["w"])


@pytest.mark.skipif(not hasattr(linopy.Variable, "scaling"), reason="linopy is older than 0.10")
def test_frozen_rows_and_scaling():
    model, y, _ = plants()
    model.add_constraints(y.loc["a"] + y.loc["a"] >= 1, freeze=True, scaling=100)
    model["x"].scaling, model.objective.scaling = 1e3, 1e-2
    assert mc.benders(model).objective == model.objective.value == own_optimum(model)


def test_rows_without_variables():
    model, y, x = plants()
    model.add_constraints(x.loc["b"] >= 1)  # masked on the first day
    assert mc.solve(model).objective == 42
    model.add_constraints(0 * y >= 1)
    assert mc.solve(model).status == "infeasible"


def test_nothing_of_an_earlier_solve_passes_for_this_one():
    model, y, _ = plants()
    y.relax()
    model.solve("highs", io_api="direct", output_flag=False)
    mc.solve(model)
    assert (model.solver_model, "dual" in model.constraints["demand"].data) == (None, False)
    mc.solve(model, mc.Lazy(y, lambda value: [y.sum() <= 1]))
    assert (model.status, model.termination_condition) == ("warning", "infeasible")
    assert math.isnan(model.objective.value)
    assert "solution" not in y.data


def test_assigned_solution_is_the_start():
    model, y, _ = plants()
    y.solution = xr.DataArray([1.0, 1, 1], [SITES])
    result = mc.solve(model)
    assert (result.objective, result.statistics.plugins["start"].solutions) == (42, 1)


def test_quadratic_objective():
    model, y, x = plants()
    y.fix(1)
    model.objective += (x.loc["c"] * x.loc["c"]).sum() + x.loc["a", DAYS[0]] * x.loc["a", DAYS[0]]
    expected = 30 + (2.25**2 + 3 * 2.25 + 2.75**2 + 2 * 2.75) + (6 + 3 * 2.5 + 0.5**2 + 2 * 0.5)
    assert mc.solve(model, gap=1e-7).objective == pytest.approx(expected)
    assert model.objective.value == pytest.approx(expected)


@pytest.mark.parametrize(("order", "best"), [(1, 10), (2, 12)])
def test_ordered_sets_go_by_position(order, best):
    model, coords = linopy.Model(), [pd.Index([3, 2, 1], name="k"), pd.RangeIndex(2, name="set")]
    x = model.add_variables(0, 1, coords=coords)
    model.add_sos_constraints(x, order, "k")
    model.add_objective((xr.DataArray([5, 1, 4], coords[:1]) * x).sum(), sense="max")
    assert mc.solve(model).objective == pytest.approx(best)


@pytest.mark.parametrize("freeze", [False, True])
def test_indicators(freeze):
    model, y, x = plants()
    model.remove_constraints("room")
    x.update(upper=6)
    model.freeze_constraints = freeze
    model.add_indicator_constraints(y, 0, x <= 0)
    assert mc.solve(model).objective == pytest.approx(42)


def test_piecewise_function():
    model = linopy.Model()
    x, cost = model.add_variables(3, 4, name="x"), model.add_variables(name="cost")
    model.add_piecewise_formulation((x, [0, 2, 4]), (cost, [0, 10, 12]), method="sos2")
    model.add_objective(cost)
    assert mc.solve(model).objective == pytest.approx(11)


def with_nan(model, name, field):
    model.constraints[name].data[field] = model.constraints[name].data[field] * math.nan


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: m.add_variables(1, 5, semi_continuous=True, name="s"), "'s' is semi-continuous"),
        (lambda m: m.add_variables(xr.DataArray([0, math.nan, 0], [SITES]), name="n"), r"'n\[b\]' has the"),
        (lambda m: with_nan(m, "room", "coeffs"), "'room' has a coefficient"),
        (lambda m: with_nan(m, "demand", "rhs"), "'demand' has a right-hand side"),
        (lambda m: m.variables.remove("y"), "'room' has a variable that was removed"),
    ],
)
def test_model_is_refused_by_name(spoil, words):
    model, _, _ = plants()
    spoil(model)
    with pytest.raises(mc.InputError, match=words):
        mc.solve(model)


def test_what_is_no_variable_of_the_model_is_refused():
    model, y, x = plants()
    other = model.copy()["y"]
    for given, words in [
        (other, r"'y\[a\]' is a variable of another model"),
        (2 * y.sum(), "LinearExpression is not one variable"),
        (x.at["b", DAYS[0]], "masked"),
        (["a"], "'a' is not one variable"),
        (y.sel(site=["a", "a"]), "'a' occurs twice"),
    ]:
        with pytest.raises(mc.InputError, match=words):
            mc.solve(model, mc.Lazy(given, lambda value: []))
    with pytest.raises(mc.InputError, match="another model"):
        mc.solve(model, mc.Lazy(y, lambda value: [other.sum() <= 1]))


def test_separator_gives_arrays_of_rows_and_scalar_rows():
    model, y, x = plants()
    rows = [x >= 1, x.sum("day") + 1 <= 7 * y, y.at["a"] - y.at["b"] == 0]
    result = mc.solve(model, mc.Lazy(model.variables, lambda value: rows))
    kept = model.copy()
    mc.solve(kept, mc.Lazy(kept["y"], lambda value: [kept["y"] >= 1]), method="loop", keep_cuts=True)
    assert own_optimum(kept) == 52
    for row in rows:
        model.add_constraints(row)
    assert result.objective == own_optimum(model)


def test_scenarios_are_linked_by_label_and_get_their_solutions():
    first, coords = linopy.Model(), [SITES, pd.Index(list("abc"), name="to")]
    built = first.add_variables(0, 9, coords=coords, integer=True)
    first.add_objective(built.sum())
    second, need = linopy.Model(), xr.DataArray(np.arange(9).reshape(3, 3), coords)
    there, short = second.add_variables(coords=coords[::-1]), second.add_variables(0, coords=coords)
    second.add_constraints(there + short >= need)
    second.add_objective(4 * short.sum() + 0.5 * there.sum())
    result = mc.benders(first, blocks=[mc.Scenario(second, [(built, there)], 0.5)])
    assert (result.objective, first.objective.value, second.objective.value) == (45, 36, 18)
    assert (built.solution == need).all()
    assert (there.solution == need).all()


def arcs(nodes, **options):
    model, coords = linopy.Model(), [pd.Index(nodes, name="i"), pd.Index(nodes, name="j")]
    mask = xr.DataArray(~np.eye(len(nodes), dtype=bool), coords)
    return model, model.add_variables(0, 9, coords=coords, mask=mask, name="x", **options), coords


def test_data_arrays_go_by_label_and_by_dimension():
    model, x, coords = arcs([2, 0, 1], integer=True)
    model.add_objective(x.sum())
    size = xr.DataArray([[0, 1, 2], [3, 0, 4], [5, 6, 0]], coords)
    demand = xr.DataArray([[math.nan, 7, 0], [0, math.nan, 0], [0, 0, 0]], coords)
    plain = {"demands": {(2, 0): 7}, "capacity": size.to_series().to_dict()}
    turned = {"demands": demand.T, "capacity": size.T.sortby("i")}
    by_tail = {"demands": demand, "capacity": xr.DataArray([7, 1, 1], coords[:1])}
    for data, best in [(plain, 5), (turned, 5), (by_tail, 1)]:
        result = mc.solve(model, mc.cuts.metric(x, **data, links="directed", integer=True))
        assert result.objective == best

    seen = []
    proposal = mc.Heuristic(x, lambda value: size.T, at_start=True)
    model.reset_solution()
    mc.solve(model, [proposal, mc.Lazy(x, lambda value: seen.append(value))])
    assert {key: value for key, value in plain["capacity"].items() if value} in seen
    with pytest.raises(mc.InputError, match="use the variables' coordinates"):
        mc.solve(model, mc.Heuristic(x, lambda value: xr.DataArray([[1]], dims=["i", "j"]), at_start=True))


def test_rounded_cuts_refuse_continuous_variables():
    with pytest.raises(mc.InputError, match="is continuous"):
        mc.cuts.cutsets(arcs([0, 1])[1], {(0, 1): 1}, 2, links="directed")


def test_routes_with_loads_by_label_pass_the_checker():
    model, x, coords = arcs([3, 1, 0, 2], integer=True)
    model.add_constraints(x.sum("j").loc[[1, 2, 3]] == 1)
    model.add_constraints(x.sum("i").loc[[1, 2, 3]] == 1)
    model.add_objective(x.sum())
    plugin = mc.cuts.rounded_capacity(x, xr.DataArray([5, 2, 0, 3], coords[:1]), 5, root=0)
    assert mc.solve(model, plugin).objective == 5
    assert x.solution.loc[0, 3] == x.solution.loc[3, 0] == 1
    assert mc.solve(model, mc.check_cuts([plugin], [(x, x.solution)])).objective == 5


@pytest.fixture(scope="module")
def design():
    return formulations.NetworkDesign(generate("network-design", nodes=4, fixed_cost=2))


def test_block_works_in_the_users_rows_and_objective(design, tmp_path):
    model = linopy.Model(force_dim_names=True)
    z = model.add_variables(2, 5, name="z")
    block = design.add_to(model, objective=False)
    first, second = block.open[0], block.open[1]
    model.add_constraints(sum(block.open) + z <= 100)
    model.add_constraints(z - 2 * first >= 1 - second / 2)
    model.add_constraints(first == 1)
    model.add_constraints(block.cost + z <= 1e9)
    model.add_objective(-linopy.merge([block.cost, 1 * z]), sense="max")
    result = mc.solve(model, block.plugins)
    assert block.solution(result).verified
    assert first.solution == result.value(first) == 1
    assert block.cost.solution.item() == pytest.approx(result.value(block.cost))
    assert -result.objective == pytest.approx(result.value(block.cost) + 3 - second.solution.item() / 2)
    assert (first.upper.item(), first.sum().solution.item(), first.where(True).size) == (1, 1, 1)
    with pytest.raises(mc.InputError, match="add a constraint"):
        first.fix(0)
    model.to_file(tmp_path / "model.lp")
    assert model.solve("highs", output_flag=False) == ("ok", "optimal")


def test_array_of_amounts_and_a_constant_cost():
    problem, model = formulations.NetworkDesign(generate("network-design", nodes=4)), linopy.Model()
    sold = model.add_variables(0, 3, coords=[pd.Index([1, 0], name="demand")])
    model.add_objective(1e4 * sold.loc[1] - 1e4 * sold.loc[0], sense="max")
    block = problem.add_to(model, amounts=sold + 1, loads=True)
    model.add_constraints(linopy.merge(list(block.load)) <= 1e6)
    result = mc.solve(model, block.plugins)
    assert result.value(sold) == pytest.approx({0: 0, 1: 3})
    assert block.solution(result).verified

    layer = wrap(model := linopy.Model())  # linopy takes no constant in an objective
    (z,) = layer.append(MatrixModel(np.ones(1), np.ones(1), np.ones(1, bool), np.ones(1), offset=7.0))
    assert mc.solve(model).objective == 8 == own_optimum(model)
    model.add_objective(layer.expression([z], np.array([2.0]), 3.0), overwrite=True)
    model.add_constraints(layer.expression([], np.zeros(0), 5.0) <= 5)
    assert mc.solve(model).objective == 5


def test_copy_of_a_model_with_a_block_is_not_solved_without_its_plugins():
    model = linopy.Model()
    block = formulations.NetworkDesign(generate("network-design", nodes=4)).add_to(model)
    for other in (model.copy(), copy.deepcopy(model)):
        with pytest.raises(mc.InputError, match="this model is a copy"):
            mc.solve(other)
    for other in (model, pickle.loads(pickle.dumps(model))):
        with pytest.raises(mc.InputError, match="without its plugins"):
            mc.solve(other)
    alive = weakref.ref(model)
    del model, block, other
    gc.collect()
    assert alive() is None
