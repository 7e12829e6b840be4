"""``mc.benders`` on the linopy model of a PyPSA network gives PyPSA's own optimum, and its own reports."""

import runpy

import pytest

import mipcallbacks as mc
from tests import ROOT

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def as_it_is(n):
    pass


def with_storage_and_commitment(n):
    n.generators.loc["gas", "p_nom_mod"] = 0
    n.add("StorageUnit", "battery", bus="south", p_nom_extendable=True, capital_cost=1e5, max_hours=4)
    unit = {"p_nom": 500, "p_min_pu": 0.5, "marginal_cost": 40, "start_up_cost": 1e6, "min_up_time": 2}
    n.add("Generator", "coal", bus="north", committable=True, **unit)


def with_scenarios(n):
    n.generators.loc["gas", "p_nom_mod"] = 0
    n.set_scenarios({"cheap": 0.7, "dear": 0.3})
    n.generators.loc[("dear", "gas"), "marginal_cost"] = 400


def solved(change, has_master):
    """The example's network: by PyPSA, and by Benders."""
    theirs = runpy.run_path(str(ROOT / "examples/pypsa_linopy.py"))["network"]()
    change(theirs)
    ours = theirs.copy()
    theirs.optimize(include_objective_constant=True, log_to_console=False, mip_rel_gap=1e-9)
    model = ours.optimize.create_model(include_objective_constant=True)
    master = [each for name, each in model.variables.items() if name.endswith(("_nom", "n_mod"))]
    result = mc.benders(model, master if has_master else None, gap=1e-8)
    ours.optimize.assign_solution()
    ours.optimize.post_processing()
    assert result.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)
    return ours, theirs


def test_example_gives_pypsas_own_reports():
    ours, theirs = solved(as_it_is, has_master=True)
    assert ours.generators.p_nom_opt.to_dict() == pytest.approx(
        theirs.generators.p_nom_opt.to_dict(), abs=0.01
    )
    assert ours.generators_t.p["gas"].tolist() == pytest.approx(
        theirs.generators_t.p["gas"].tolist(), abs=0.01
    )
    assert ours.statistics.capex().to_dict() == pytest.approx(theirs.statistics.capex().to_dict(), rel=1e-4)


@pytest.mark.parametrize(
    ("change", "has_master"), [(with_storage_and_commitment, False), (with_scenarios, True)]
)
def test_other_kinds_of_network(change, has_master):
    solved(change, has_master)
