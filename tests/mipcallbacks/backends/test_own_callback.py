"""The user's own callback beside ours. Theirs demands x >= 3 and ours y >= 2, which makes 7."""

import pytest

import mipcallbacks as mc
from tests.native import native

from ..engine.models import two_variables, y_at_least_2


def gurobi_callback(user, x, is_rejected):
    def callback(model, where):
        if where == user.gp.GRB.Callback.MIPSOL and is_rejected(model.cbGetSolution(x)):
            model.cbLazy(x >= 3)

    user.model.Params.LazyConstraints = 1
    return {"callback": callback}


def cplex_callback(user, x, is_rejected):
    column = getattr(x, "index", x)

    class Callback:
        def invoke(self, context):
            if is_rejected(context.get_candidate_point(column)):
                context.reject_candidate([[[column], [1.0]]], "G", [3.0])

    return {"callback": (Callback(), pytest.importorskip("cplex").callbacks.Context.id.candidate)}


def attached_cplex_callback(user, x, is_rejected):
    getattr(user.model, "cplex", user.model).set_callback(*cplex_callback(user, x, is_rejected)["callback"])
    return {}


def scip_handler(user, x, is_rejected):
    results = user.scip.SCIP_RESULT

    class Handler(user.scip.Conshdlr):
        def conscheck(self, constraints, solution, *_):
            return {"result": results.INFEASIBLE if is_rejected(solution[x]) else results.FEASIBLE}

        def consenfolp(self, *_):
            if not is_rejected(self.model.getSolVal(None, x)):
                return {"result": results.FEASIBLE}
            self.model.addCons(x >= 3)
            return {"result": results.CONSADDED}

        def conslock(self, constraint, kind, positive, negative):
            self.model.addVarLocksType(x, kind, positive + negative, positive + negative)

    user.model.includeConshdlr(Handler(), "theirs", "", enfopriority=-1, chckpriority=-1, needscons=False)
    return {}


CALLBACKS = [
    ("gurobi", gurobi_callback),
    ("cplex", cplex_callback),
    ("cplex", attached_cplex_callback),
    ("docplex", cplex_callback),
    ("docplex", attached_cplex_callback),
]


@pytest.mark.parametrize(("api", "attach"), [*CALLBACKS, ("scip", scip_handler)])
def test_both_reject_candidates(user, method, attach):
    variables = two_variables(user)
    options = attach(user, variables[0], lambda x: x < 2.5)
    passes_only_ours = mc.Heuristic(variables, lambda value: [0, 2], at_start=True)
    result = mc.solve(
        user.model, [mc.Lazy(variables, y_at_least_2), passes_only_ours], method=method, **options
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(7))
    assert all(entry.objective is None or entry.objective > 7 - 1e-6 for entry in result.history)


@pytest.mark.parametrize(("api", "attach"), CALLBACKS)
@pytest.mark.parametrize("with_plugin", [True, False])
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), KeyboardInterrupt()])
def test_theirs_raises(user, method, attach, with_plugin, error, capfd):
    def broken(x):
        raise error

    variables = two_variables(user)
    options = attach(user, variables[0], broken)
    plugins, before = [mc.Lazy(variables, y_at_least_2)] * with_plugin, user.parameters()
    if isinstance(error, KeyboardInterrupt):
        result = mc.solve(user.model, plugins, method=method, **options)
        assert (result.status, result.objective) == ("interrupted", None)
    else:
        with pytest.raises(ZeroDivisionError, match="mine"):
            mc.solve(user.model, plugins, method=method, **options)
    assert not user.has_solution()
    assert user.parameters() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("api", ["cplex", "docplex"])
def test_attached_callback_is_still_attached_afterwards(user, method):
    variables = two_variables(user)
    attached_cplex_callback(user, variables[0], lambda x: x < 2.5)
    mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)], method=method)
    assert mc.solve(user.model).objective == pytest.approx(3)


def test_attached_callback_is_not_silently_replaced():
    user = native("cplex")
    x, _ = two_variables(user)
    attached_cplex_callback(user, x, lambda x: x < 2.5)
    with pytest.raises(mc.InputError, match="already has a callback"):
        mc.solve(user.model, **cplex_callback(user, x, lambda x: False))


def test_legacy_cplex_callback_is_refused_by_name():
    user = native("cplex")
    variables = two_variables(user)
    user.model.register_callback(
        type("Theirs", (pytest.importorskip("cplex").callbacks.MIPInfoCallback,), {})
    )
    with pytest.raises(mc.InputError, match="legacy"):
        mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)])


def test_wrong_kind_of_callback(user):
    with pytest.raises(mc.InputError, match="callback"):
        mc.solve(user.model, callback="mine")
