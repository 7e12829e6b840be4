"""``mc.benders`` on the linopy model of a PyPSA network gives PyPSA's own optimum, and its own reports."""

import runpy

import pytest

import mipcallbacks as mc
from tests import ROOT

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def reports(n):
    capacities, output = n.generators.p_nom_opt.tolist(), n.generators_t.p["gas"].tolist()
    return [*capacities, *output, *(n.statistics.capex() / 1e6)]


def test_network_of_the_example():
    n = runpy.run_path(str(ROOT / "examples/pypsa_linopy.py"))["network"]()
    theirs = n.copy()
    theirs.optimize(include_objective_constant=True, log_to_console=False, mip_rel_gap=1e-9)

    model = n.optimize.create_model(include_objective_constant=True)
    capacities = [model["Generator-p_nom"], model["Generator-n_mod"], model["Line-s_nom"]]
    for master, method in [(None, "callback"), (capacities, "loop"), (capacities, "callback")]:
        model.reset_solution()
        result = mc.benders(model, master, method=method, gap=1e-8)
        assert (result.status, result.objective) == ("optimal", pytest.approx(theirs.objective, rel=1e-7))
    assert result.blocks >= len(n.snapshots)

    n.optimize.assign_solution()
    n.optimize.assign_duals()
    n.optimize.post_processing()
    assert n.objective == pytest.approx(theirs.objective, rel=1e-7)
    assert reports(n) == pytest.approx(reports(theirs), abs=0.01)
