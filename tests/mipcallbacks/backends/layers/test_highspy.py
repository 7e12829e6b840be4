"""What is special to highspy. The independent answer is HiGHS's own solve."""

import math
import random

import highspy
import numpy as np
import pytest

import mipcallbacks as mc
from tests.formulations.common.test_under_benders import PROBLEMS
from tests.mipcallbacks.decomposition.shapes import build, draw_shape
from tests.native import native

Type = highspy.HighsVarType


def silent():
    h = highspy.Highs()
    h.silent()
    return h


def small(kind=Type.kInteger):
    h = silent()
    y, x = h.addVariable(0, 10, name="y"), h.addVariables(2, ub=4, type=kind, name_prefix="x")
    h.addConstr(1 <= x[0] + 2 * x[1] + y <= 6.5, "room")
    h.setObjective(3 * x[0] + 5 * x[1] + y + 10, highspy.ObjSense.kMaximize)
    return h, x, y


def own_optimum(h):
    h.run()
    assert h.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return pytest.approx(h.getObjectiveValue(), rel=2e-4)


@pytest.mark.parametrize("order", ["ensureColwise", "ensureRowwise"])
@pytest.mark.parametrize("kind", [Type.kInteger, Type.kContinuous])
def test_accessors_show_this_solve_only(order, kind, capfd):
    h, x, y = small(kind)
    optimum = own_optimum(h)
    getattr(h, order)()
    h.silent(False)
    options = [h.getOptionValue(name) for name in ("presolve", "threads", "output_flag")]
    result = mc.solve(h, mc.Lazy(x, lambda _: x <= 1))
    assert [*h.vals(x), h.val(y), *h.getSolution().row_value] == pytest.approx([1, 1, 3.5, 6.5])
    assert h.getObjectiveValue() == pytest.approx(21.5) == result.objective
    assert h.getModelStatus() != highspy.HighsModelStatus.kOptimal
    assert not h.getSolution().dual_valid
    assert options == [h.getOptionValue(name) for name in ("presolve", "threads", "output_flag")]
    assert capfd.readouterr() == ("", "")

    assert mc.solve(h, mc.Lazy(x, lambda _: x[0] >= 5)).status == "infeasible"
    assert math.isnan(h.val(y))
    assert h.getModelStatus() != highspy.HighsModelStatus.kOptimal
    h.setOptionValue("threads", 2)
    assert own_optimum(h) == optimum.expected
    h.resetGlobalScheduler(True)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_model_from_a_file_by_names_and_numbers(tmp_path, suffix):
    small()[0].writeModel(path := str(tmp_path / f"model.{suffix}"))
    (h := silent()).readModel(path)
    result = mc.solve(h, mc.Lazy(["x0", "x1"], lambda _: mc.Cut([0, 1], upper=1)))
    assert result.value({"x": "x1", "y": h.getColByName("y")[1]}) == {"x": 1, "y": 4.5}
    assert mc.benders(h, ["x0", "x1"]).objective == own_optimum(h)


@pytest.mark.parametrize("part", ["getLp", "getModel"])
def test_lp_and_model_objects(part):
    h, _, _ = small()
    held = getattr(h, part)()
    assert mc.solve(held).objective == mc.benders(held).objective == own_optimum(h)
    assert mc.solve(held).value("x0") == 4
    with pytest.raises(mc.InputError, match=r"pass it to a highspy\.Highs"):
        PROBLEMS["tree-design"]().add_to(held)


@pytest.mark.parametrize(
    ("form", "entries"),
    [(1, ([0, 2], [0, 1, 1], [4.0, 1, 2])), (2, ([0, 2], [0, 1, 0, 1], [4.0, 1, 1, 2]))],
)
def test_hessian(solver, form, entries):
    h = silent()
    x = h.addVariables(2, lb=-5, ub=5, obj=[-3, -4])
    h.addConstr(x.sum() <= 1.5)
    h.passHessian(2, len(entries[2]), form, *map(np.array, entries))
    result = mc.solve(h, solver=solver)
    assert h.vals(x).tolist() == result.value(x).tolist()
    assert result.objective == own_optimum(h)


def test_written_rows_and_the_checker():
    h, x, y = small()
    groups = {"x": dict(zip("ab", x, strict=True)), "y": y}
    plugin = mc.Lazy(groups, lambda _: [2 <= y + 1 <= 3, x[0] + 1 == x[1] + x[1] - x[1]])
    result = mc.solve(h, plugin)
    assert result.value(groups) == {"x": {"a": 1, "b": 2}, "y": 1.5}
    assert result.value(2 * x + 1).tolist() == [3, 5]
    assert mc.solve(h, mc.check_cuts([plugin], result)).objective == result.objective
    with pytest.raises(mc.InvalidCutError):
        mc.solve(h, mc.check_cuts([mc.Lazy(x, lambda _: x[1] <= 1)], {x[0]: 1, x[1]: 2}))


def test_variable_is_no_key():
    """``x[0]`` is column 1, and equals the position 1."""
    h, x, _ = small()
    with pytest.raises(mc.InputError, match="not variables"):
        mc.solve(h, mc.Lazy(x, lambda _: mc.Cut([x[0]], upper=1)))
    assert mc.solve(h, mc.Lazy({each: each for each in x}, lambda _: mc.Cut([x[0]], upper=1))).value(x[0]) < 2


def test_foreign_variables_are_refused():
    h, x, y = small()
    alive = small()
    for foreign in (alive[2], small()[2], h.getConstrs()[0], "z", "", 3, x[0] + y):
        with pytest.raises(mc.InputError, match="not one of the model's"):
            mc.solve(h, mc.Lazy([y, foreign], lambda _: None))


def add_objective(h):
    objective = highspy.HighsLinearObjective()
    objective.coefficients = [1, 1, 1]
    h.addLinearObjective(objective)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda h: h.changeColIntegrality(0, Type.kSemiContinuous), "'y' is semi-continuous"),
        (lambda h: h.changeColIntegrality(0, Type.kSemiInteger), "'y' is semi-integer"),
        (lambda h: h.changeColIntegrality(0, Type.kImplicitInteger), "'y' is an implicit integer"),
        (lambda h: h.changeColCost(0, 1e30), "'y' has a cost"),
        (lambda h: (h.setOptionValue("infinite_bound", 1e30), h.changeColBounds(0, 0, 1e25)), "'y' has a b"),
        (lambda h: (h.setOptionValue("infinite_bound", 1e30), h.changeRowBounds(0, 0, 1e25)), "'room' has"),
        (lambda h: h.setOptionValue("solve_relaxation", True), "solve_relaxation"),
        (add_objective, "addLinearObjective"),
    ],
)
def test_what_we_cannot_take_is_named(change, words):
    change(h := small()[0])
    with pytest.raises(mc.InputError, match=words):
        mc.solve(h)


def test_own_options(caplog):
    h, _, _ = small()
    h.setOptionValue("time_limit", 1e-9)
    assert mc.solve(h).status == "time_limit"
    assert not caplog.text
    for name, value in {"objective_bound": 3.0, "threads": 2, "random_seed": 5, "mip_rel_gap": 0.0}.items():
        h.setOptionValue(name, value)
    h.cbMipSolution += print
    assert mc.solve(h, time_limit=60).objective == 27.5 == h.getObjectiveValue()
    assert "its option objective_bound and its callbacks" in caplog.text


def test_block_is_written_and_not_moved_in_silence(tmp_path):
    h, x, _ = small()
    tree = PROBLEMS["tree-design"]()
    plugins = [plugin for _ in range(2) for plugin in tree.add_to(h).plugins]
    assert mc.solve(h, plugins).objective == pytest.approx(27.5 - 2 * tree.solve().objective, rel=2e-4)
    assert h.writeModel(str(tmp_path / "model.lp")) != highspy.HighsStatus.kError
    assert len(set(h.allVariableNames())) == h.numVariables
    h.deleteVariable(x[0])
    with pytest.raises(mc.InputError, match="has moved the block"):
        mc.solve(h, plugins)


def test_empty_model():
    (h := silent()).changeObjectiveOffset(3)
    assert mc.solve(h).objective == 3


@pytest.mark.parametrize("seed", [170, 172, 246])
def test_values_are_written_back_where_highs_would_scale_the_columns(seed):
    x = build(draw_shape(random.Random(seed), "linear"), user := native("highspy"))
    result = mc.solve(user.model)
    assert user.model.vals(x).tolist() == result.value(x).tolist()
    assert user.model.getObjectiveValue() == pytest.approx(result.objective)


@pytest.mark.parametrize("has_integers", [True, False])
def test_rounded_cuts_refuse_a_continuous_variable(has_integers):
    h, x, y = small(Type.kInteger if has_integers else Type.kContinuous)
    with pytest.raises(mc.InputError, match="is continuous"):
        mc.cuts.cutsets({(0, 1): y}, {(0, 1): 3}, 2, links="directed")
    if has_integers:
        plugin = mc.cuts.metric({(0, 1): x[1]}, {(0, 1): 3}, 2, links="directed", integer=True)
        assert mc.solve(h, plugin).value(x[1]) == 2
