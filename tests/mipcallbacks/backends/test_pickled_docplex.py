"""An unpickled docplex model has an empty CPLEX model behind it, until docplex rebuilds that."""

import copy
import pickle
from functools import partial

import pytest

import mipcallbacks as mc
from tests.native import native


def plant():
    """Opening it earns 15 - 4 on top of the constant."""
    model = native("docplex").model
    y, x = model.binary_var(), model.continuous_var(ub=10)
    model.add(x <= 5 * y)
    model.maximize(3 * x - 4 * y + 100)
    return model, x, y


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize("call", [mc.solve, mc.benders, partial(mc.solve, solver="scip")])
def test_copy_has_the_models_optimum(copied, call):
    model, x, _ = copied(plant())
    result = call(model)
    assert (result.status, result.objective, result.value(x)) == ("optimal", 111, 5)


@pytest.mark.parametrize("lost", ["SOS", "lazy"])
def test_parts_that_docplex_loses_are_named(lost):
    model, x, y = plant()
    model.add_sos1([x, y]) if lost == "SOS" else model.add_lazy_constraint(x <= 1)
    assert mc.solve(model).objective == pytest.approx(100)
    with pytest.raises(mc.InputError, match=f"lost this model's {lost}"):
        mc.solve(pickle.loads(pickle.dumps(model)))
