"""How a Pyomo model is read and written back, against Pyomo's own solve by HiGHS and its own evaluation."""

import logging
import math
import random

import numpy as np
import pytest

import mipcallbacks as mc
from mipcallbacks.backends.catalogue import wrap

pyo = pytest.importorskip("pyomo.environ")
gdp = pytest.importorskip("pyomo.gdp")

WEIGHT, PROFIT = {"a": 4, "b": 3, "c": 2, "d": 5}, {"a": 5, "b": 4, "c": 3, "d": 6.5}


def knapsack():
    """The best choice is a, b and c, for 112."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(WEIGHT), domain=pyo.Binary)
    m.weight = pyo.Param(list(WEIGHT), initialize=WEIGHT, mutable=True)
    m.room = pyo.Param(initialize=9, mutable=True)
    m.fits = pyo.Constraint(expr=sum(m.weight[i] * m.x[i] for i in WEIGHT) <= m.room)
    m.profit = pyo.Expression(expr=sum(PROFIT[i] * m.x[i] for i in WEIGHT))
    m.obj = pyo.Objective(expr=m.profit + 100, sense=pyo.maximize)
    return m


def own_optimum(model):
    """On a clone, so that it leaves no start."""
    clone = model.clone()
    pyo.SolverFactory("appsi_highs").solve(clone)
    return pyo.value(next(clone.component_data_objects(pyo.Objective, active=True)))


def assert_as_own(model, **options):
    expected, result = own_optimum(model), mc.solve(model, gap=0, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    assert pyo.value(objective) == pytest.approx(expected, abs=1e-6)
    return result


def test_each_solve_sees_the_edits_before_it(solver):
    m = knapsack()
    m.most = pyo.Param(initialize=1, mutable=True)
    m.x["c"].setub(m.most)
    edits = [
        lambda: m.room.set_value(12),
        lambda: m.weight["d"].set_value(1),
        lambda: m.most.set_value(0),
        lambda: m.x["a"].fix(0),
        lambda: m.x["a"].unfix(),
        lambda: m.room.set_value(3),
        lambda: m.fits.deactivate(),
        lambda: m.profit.set_value(m.x["a"] - m.x["b"]),
        lambda: m.obj.set_sense(pyo.minimize),
    ]
    objectives = [assert_as_own(m, solver=solver).objective]
    for edit in edits:
        edit()
        objectives.append(assert_as_own(m, solver=solver).objective)
    assert objectives == [112, 115.5, 118.5, 115.5, 110.5, 115.5, 106.5, 115.5, 101, 99]


@pytest.mark.parametrize("value", [1, -2, 0.5, 1 - 1e-12])
def test_fixed_value_overrides_bounds_and_domain(value):
    m = knapsack()
    m.x["d"].fix(value, skip_validation=True)
    m.y = pyo.Var(bounds=(0, 7))
    m.scaled = pyo.Constraint(expr=m.x["d"] * m.y + m.y / m.x["d"] + pyo.exp(m.x["d"]) * m.x["a"] <= 4)
    m.obj.expr += m.y * m.x["d"] ** 2
    relaxed, result = m.clone(), mc.solve(m, gap=0)
    relaxed.x["d"].domain = pyo.Reals  # the LP writer does so in effect, but the interface to HiGHS does not
    assert result.objective == pytest.approx(own_optimum(relaxed)) == pyo.value(m.obj)
    assert result.value(m.x["d"]) == pytest.approx(value)
    assert (m.x["d"].fixed, m.x["d"].value) == (True, value)


def random_expression(rng, m, depth):
    if not depth:
        return rng.choice([rng.choice([0, 1, -2, 0.5]), m.p[rng.randrange(3)], *[m.x[rng.randrange(5)]] * 3])
    a, b = (random_expression(rng, m, rng.randrange(depth)) for _ in range(2))
    constant = rng.choice([m.p[1], m.x[3], m.x[4] + m.p[0], 4])
    forms = [
        lambda: a + b,
        lambda: a - b,
        lambda: -a,
        lambda: a * b,
        lambda: a * constant,
        lambda: a / constant,
        lambda: a ** rng.choice([1, 2, m.p[1]]),
        lambda: pyo.quicksum([a, b, 1]),
        lambda: pyo.sqrt(abs(constant)) * a,
        lambda: pyo.Expr_if(m.x[3] >= m.p[rng.randrange(3)] + 2, a, b),
        lambda: m.named.add(len(m.named), a) + b + m.named[rng.randrange(len(m.named))],
    ]
    return rng.choice(forms)()


def assert_read_as_evaluated(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.named = pyo.Var(range(5)), pyo.Expression(pyo.Any)
    m.p = pyo.Param(range(3), initialize={0: 0, 1: 2, 2: -1.5}, mutable=True)
    m.x[3].fix(3), m.x[4].fix(-0.5)
    m.obj = pyo.Objective(expr=random_expression(rng, m, 6))
    try:
        arrays = wrap(m).read()
    except mc.InputError:
        assert m.obj.polynomial_degree() not in (0, 1, 2)
        return
    point = np.array([*(rng.uniform(-2, 2) for _ in range(3)), 3, -0.5])
    m.x.set_values(dict(enumerate(point.tolist())))
    products = sum(c * point[i] * point[j] for i, j, c in arrays.extras.objective)
    assert arrays.objective(point) + products == pytest.approx(pyo.value(m.obj), abs=1e-9)
    assert not arrays.extras.objective or m.obj.polynomial_degree() not in (0, 1)


def test_random_expressions_are_read_as_pyomo_evaluates_them():
    for seed in range(400):
        assert_read_as_evaluated(seed)


def test_named_expressions_that_are_deep_and_used_twice():
    m = pyo.ConcreteModel()
    m.x, m.balance = pyo.Var(bounds=(0, 1)), pyo.Expression(range(3000))
    for t in range(3000):
        m.balance[t] = m.balance[t - 1] + 0.001 * m.balance[t - 1] if t else m.x
    m.obj = pyo.Objective(expr=m.balance[2999], sense=pyo.maximize)
    result = mc.solve(m)
    assert result.objective == result.value(m.balance[2999]) == pytest.approx(1.001**2999)


def test_forms_of_rows():
    m = knapsack()
    m.y = pyo.Var([1, 2, 3], bounds=(-9, 9))
    m.y[3].fix(2)
    m.rows = pyo.ConstraintList()
    for row in [
        pyo.inequality(-m.room / 3, m.y[1] - m.x["a"] + 1, 2),
        (None, m.y[1] + m.y[1] - m.y[2], 1e30),
        (m.y[3], m.y[2] + m.x["b"], 5),
        (m.x["c"], m.x["d"]),
        1 >= m.x["a"] + m.x["b"],  # noqa: SIM300
        m.y[3] <= m.room,
        pyo.Constraint.Skip,
        pyo.Constraint.Feasible,
    ]:
        m.rows.add(row)
    m.obj.expr -= m.y[1] + m.y[2]
    assert_as_own(m)


@pytest.mark.parametrize(
    "row",
    [
        lambda m: pyo.Constraint.Infeasible,
        lambda m: m.room + m.x["a"] - m.x["a"] <= 8,
        lambda m: (m.room, m.x["a"] * 9, 8),
        lambda m: m.x["a"].setlb(2) or pyo.Constraint.Skip,
    ],
)
def test_rows_and_bounds_that_nothing_meets(row, solver):
    m = knapsack()
    mc.solve(m)
    m.x["d"].fix(0)
    m.never = pyo.Constraint(rule=row)
    assert mc.solve(m, solver=solver).status == "infeasible"
    assert m.x.extract_values() == {"a": None, "b": None, "c": None, "d": 0}


def test_range_between_variables():
    m = knapsack()
    m.order = pyo.Constraint(expr=pyo.inequality(m.x["a"], m.x["d"], m.x["b"]))
    assert mc.solve(m).objective == 110.5


def nested():
    def site(b, k):
        b.open, b.line = pyo.Var(domain=pyo.Binary), pyo.Block([1, 2])
        for j, line in b.line.items():
            line.made = pyo.Var(bounds=(0, None))
            line.limit = pyo.Constraint(expr=line.made <= (k + j) * b.open)

    m = pyo.ConcreteModel()
    m.site = pyo.Block([1, 2, 3], rule=site)
    m.made, m.limits = pyo.Reference(m.site[:].line[:].made), pyo.Reference(m.site[:].line[:].limit)
    m.lines = pyo.Reference(m.site[1].line[:])
    m.demand = pyo.Constraint(expr=sum(m.made.values()) >= 11)
    m.obj = pyo.Objective(expr=sum((4 + k) * m.site[k].open for k in m.site) + sum(m.made.values()))
    return m


def test_nested_blocks_references_and_slices():
    m = nested()
    arrays = wrap(m).read()
    assert (arrays.width, len(arrays.rows)) == (9, 7)
    result = assert_as_own(m)
    assert result.value(m.site[:].open) == {1: 1, 2: 1, 3: 0}
    assert result.value(m.made) == m.made.extract_values()
    assert mc.benders(m, m.site[:].open).objective == pytest.approx(result.objective)
    assert mc.benders(m, blocks=[[site.line for site in m.site.values()]]).objective == pytest.approx(22)


def test_deactivated_block_keeps_the_variables_that_active_rows_use():
    m = nested()
    m.del_component(m.limits)
    m.site[3].spare = pyo.Var(initialize=7)
    m.site[3].deactivate()
    result = assert_as_own(m)
    assert (result.objective, m.site[3].spare.value, m.site[3].spare.stale) == (11, 7, True)
    with pytest.raises(mc.InputError, match=r"'site\[3\].spare' is not in this solve"):
        result.value(m.site[3].spare)


@pytest.mark.parametrize("is_active", [True, False])
def test_block_as_the_model_uses_its_parents_variables(is_active):
    m = knapsack()
    m.part = pyo.Block()
    m.part.obj = pyo.Objective(expr=2 * m.x["a"] + m.x["d"] - 5)
    if not is_active:
        m.part.deactivate()
    plugin = mc.Lazy(m.x, lambda _: [m.x["a"] + m.x["b"] + m.x["d"] >= 2])
    assert mc.solve(m.part, plugin).objective == pyo.value(m.part.obj) == -4
    assert m.x["b"].value == 1


def test_none_or_several_objectives():
    m = knapsack()
    m.other = pyo.Objective(expr=m.x["a"])
    with pytest.raises(mc.InputError, match=r"2 active objectives, such as 'obj' and 'other'"):
        mc.solve(m)
    m.obj.deactivate(), m.other.deactivate()
    assert mc.solve(m).objective == 0
    assert pyo.value(m.fits.body) <= 9


def test_model_without_variables(solver):
    m = pyo.ConcreteModel()
    m.obj = pyo.Objective(expr=3)
    assert mc.solve(m, solver=solver).objective == 3


def test_domains_sparse_variables_and_whole_values(caplog):
    m = pyo.ConcreteModel()
    domains = [pyo.Binary, pyo.NegativeIntegers, pyo.PercentFraction, pyo.RangeSet(2, 7), {3, 4, 5}]
    m.x = pyo.Var(pyo.NonNegativeIntegers, dense=False, bounds=(None, 6.5))
    for k, domain in enumerate(domains):
        m.x[10 * k].domain = domain
    m.y = pyo.VarList(domain=pyo.NonNegativeIntegers)
    m.row = pyo.Constraint(expr=3 * m.y.add() + 4 * m.x[20] <= 11.5)
    m.obj = pyo.Objective(expr=sum(m.x.values()) + m.y[1], sense=pyo.maximize)
    with caplog.at_level(logging.WARNING):
        assert assert_as_own(m).value(m.x) == {0: 1, 10: -1, 20: 0.625, 30: 6, 40: 5}
    assert (m.y[1].value, caplog.records) == (3, [])


def test_unused_variables_and_stale_flags():
    m = knapsack()
    m.new, m.old, m.lazy = pyo.Var(bounds=(2, 5)), pyo.Var(initialize=7), pyo.Var(initialize=7)
    m.harmless = pyo.Var([1, 2], domain=pyo.Set(initialize=[1, 5]))
    m.harmless[2].fix()
    m.x["a"].fix(1)
    pyo.SolverFactory("appsi_highs").solve(m)
    result = mc.solve(m, mc.Lazy(m.lazy, lambda _: m.lazy == 3))
    assert (m.new.value, m.old.value, m.lazy.value) == (result.value(m.new), 7, 3)
    assert [each.stale for each in (m.x["a"], m.old, m.x["b"], m.new, m.lazy)] == [True] * 2 + [False] * 3


def test_quadratic_terms(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Integers, bounds=(-9, 9)), pyo.Var(domain=pyo.Integers, bounds=(-9, 9))
    m.disc = pyo.Constraint(expr=(m.x - 1) ** 2 + m.y * m.y + m.x <= 12)
    m.line = pyo.Constraint(expr=m.x - m.y <= 1)
    m.obj = pyo.Objective(expr=(m.x - 6) ** 2 + (m.y - 2) ** 2 + m.x * m.y / 2)
    points = [(x, y) for x in range(-9, 10) for y in range(x - 1, 10) if (x - 1) ** 2 + y * y + x <= 12]
    best = min((x - 6) ** 2 + (y - 2) ** 2 + x * y / 2 for x, y in points)
    assert mc.solve(m, solver=solver).objective == pytest.approx(best) == pyo.value(m.obj)


def test_products_that_cancel_leave_a_linear_row(solver):
    m = knapsack()
    m.row = pyo.Constraint(expr=m.x["a"] * m.x["b"] + m.x["c"] <= m.x["b"] * m.x["a"])
    assert mc.solve(m, solver=solver).objective == 111.5


def test_matrix_constraint():
    from pyomo.core.base.matrix_constraint import MatrixConstraint

    m = knapsack()
    m.rows = MatrixConstraint([1.0, 1.0], [0, 1], [0, 2], [None], [1], list(m.x.values()))
    assert mc.solve(m).objective == 111.5


def test_quadratic_range_that_is_not_convex():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 9))
    m.area = pyo.Constraint(expr=(22, m.x[0] * m.x[1], 24))
    m.obj = pyo.Objective(expr=m.x[0] + m.x[1])
    assert mc.solve(m).objective == pytest.approx(10)


@pytest.mark.parametrize(("level", "best"), [(1, 6.5), (2, 9)])
def test_special_ordered_sets_go_by_weight(solver, level, best):
    m = knapsack()
    m.fits.deactivate()
    m.few = pyo.SOSConstraint(var=m.x, sos=level, weights={"d": 1, "c": 2, "a": 3, "b": 4})
    m.obj.expr -= level // 2 * m.x["d"]
    assert mc.solve(m, solver=solver).objective == 100 + best


@pytest.mark.parametrize("form", ["SOS2", "INC", "DCC", "LOG"])
def test_piecewise(form):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    points = {"pw_pts": [0, 1, 2, 3, 4], "f_rule": [0, 5, 1, 8, 2]}
    m.curve = pyo.Piecewise(m.y, m.x, pw_constr_type="EQ", pw_repn=form, **points)
    m.most = pyo.Constraint(expr=m.x <= 2.5)
    m.obj = pyo.Objective(expr=m.y, sense=pyo.maximize)
    assert (mc.solve(m).objective, m.x.value) == pytest.approx((5, 1))


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_disjunction_after_its_transformation(transformation):
    m = knapsack()
    m.either = gdp.Disjunction(expr=[[m.x["a"] + m.x["b"] <= 0], [m.x["c"] <= 0]])
    with pytest.raises(mc.InputError, match=r"Disjunct(ion)? 'either.*gdp\.bigm"):
        mc.solve(m)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert assert_as_own(m).objective == 111.5
    assert [each.indicator_var.value for each in m.either.disjuncts] == [False, True]


def test_logical_constraint_after_its_transformation():
    m = knapsack()
    m.taken = pyo.BooleanVar(["a", "d"])
    for item, each in m.taken.items():
        each.associate_binary_var(m.x[item])
    m.rule = pyo.LogicalConstraint(expr=m.taken["a"].implies(m.taken["d"]))
    with pytest.raises(mc.InputError, match=r"LogicalConstraint 'rule'.*logical_to_linear"):
        mc.solve(m)
    for name in ("contrib.logical_to_disjunctive", "gdp.bigm"):  # the other one needs SymPy
        pyo.TransformationFactory(name).apply_to(m)
    assert assert_as_own(m).objective == 111.5


def test_units_count_by_their_conversions():
    pytest.importorskip("pint")
    m, units = pyo.ConcreteModel(), pyo.units
    m.mass = pyo.Var(units=units.kg, bounds=(0, 3 * units.t))
    m.limit = pyo.Constraint(expr=units.convert(m.mass, units.g) <= 2500 * units.g)
    m.obj = pyo.Objective(expr=m.mass / units.kg, sense=pyo.maximize)
    assert mc.solve(m).objective == pytest.approx(2.5)


def test_suffixes_are_named_and_not_left_stale(caplog):
    m = knapsack()
    m.dual, m.priority = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.note = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.dual[m.fits] = m.priority[m.x["a"]] = m.note[m.fits] = 1
    with caplog.at_level(logging.WARNING, logger="mipcallbacks"):
        mc.solve(m)
    assert [record.getMessage().split("'")[1] for record in caplog.records] == ["dual", "priority"]
    assert (len(m.dual), len(m.priority), len(m.note)) == (0, 1, 1)


def with_variable(m, variable):
    m.z = variable
    return pyo.Constraint(expr=m.z >= m.x["a"])


def unset(m):
    m.unset = pyo.Param(mutable=True)
    return m.unset


def sosno(m):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x["a"]] = 1


def derivative(m):
    from pyomo import dae

    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    return dae.DerivativeVar(m.level)


def complementarity(m):
    from pyomo import mpec

    return mpec.Complementarity(expr=mpec.complements(m.x["a"] >= 0, m.x["b"] >= 0))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda m: pyo.Constraint([7], rule=lambda m, _: pyo.exp(m.x["a"]) <= 2), r"'bad\[7\]' is neither"),
        (lambda m: pyo.Constraint(expr=m.x["a"] * m.x["b"] * m.x["c"] <= 0), "Constraint 'bad' is neither"),
        (lambda m: m.obj.set_value(1 / m.x["a"]), "Objective 'obj' is neither"),
        (lambda m: pyo.Constraint(expr=m.x["a"] / (m.room - 9) <= 1), "'bad' holds .* no value"),
        (lambda m: pyo.Constraint(expr=m.x["a"] <= unset(m)), "'bad' holds unset"),
        (lambda m: pyo.Constraint(expr=m.x["a"] <= math.nan), "'bad' has a side"),
        (lambda m: pyo.Constraint(expr=m.x["a"] >= math.inf), "'bad' has a side"),
        (lambda m: m.weight["a"].set_value(math.nan), "'fits' has a coefficient"),
        (lambda m: m.obj.set_value(math.inf * m.x["a"]), "'obj' has a coefficient"),
        (lambda m: m.x["a"].fix(), r"'x\[a\]' is fixed at None"),
        (lambda m: m.x["a"].setub(unset(m)), r"'x\[a\]' has a bound"),
        (lambda m: with_variable(m, pyo.Var(domain=pyo.Set(initialize=[0, 1, 5]))), "'z' has gaps"),
        (lambda m: with_variable(m, pyo.Var(domain=pyo.RangeSet(0, 10, 2))), "'z' has gaps"),
        (lambda m: with_variable(m, pyo.Var(domain=pyo.RangeSet(0.5, 3.5))), "'z' has gaps"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=3), "SOSConstraint 'bad' is of type 3"),
        (lambda m: pyo.SOSConstraint(rule=lambda m: [m.x["a"]] * 2, sos=1), "'bad' lists a variable twice"),
        (sosno, "Suffix 'sosno'"),
        (derivative, "DerivativeVar 'bad"),
        (complementarity, "Complementarity 'bad'"),
    ],
)
def test_refused_by_name(make, words):
    m = knapsack()
    m.x["d"].value = 1
    m.bad = make(m)
    for call in (mc.solve, mc.benders):
        with pytest.raises(mc.InputError, match=words):
            call(m)
    assert m.x["d"].value == 1


def test_models_that_are_not_concrete():
    from pyomo import kernel

    abstract = pyo.AbstractModel()
    abstract.x = pyo.Var(bounds=(2, 3))
    abstract.obj = pyo.Objective(rule=lambda m: m.x)
    for model, words in [
        (abstract, "create_instance"),
        (kernel.block(), "kernel"),
        (nested().site, "indexed"),
    ]:
        with pytest.raises(mc.InputError, match=words):
            mc.solve(model)
    assert mc.solve(abstract.create_instance()).objective == 2


@pytest.mark.parametrize("is_equation", [False, True])
def test_auto_moves_a_non_convex_row_on_from_cplex(is_equation):
    """With 300 variables, the free Gurobi takes no quadratic terms."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(300), bounds=(0, 10))
    area = model.x[0] * model.x[1]
    model.area = pyo.Constraint(expr=area == 4 if is_equation else area + model.x[2] >= 4)
    model.cost = pyo.Objective(expr=model.x[0] + model.x[1] + 9 * sum(model.x[k] for k in range(2, 300)))
    result = mc.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4, rel=1e-3))
