"""The totals across cuts change the search, never the optimum."""

import numpy as np
import pytest

import instances
from formulations import NetworkDesign
from formulations.network_design import methods
from formulations.network_design.master.projected import master_model, with_totals
from formulations.network_design.master.selection import has_small_modules, is_dense

from .test_flow_cuts import layout_of
from .test_models import assert_optimum, optimum, tiny


def test_a_total_counts_the_modules_that_leave_a_node():
    arcs = [{"tail": a, "head": b, "modules": [(5, 1)]} for a in range(3) for b in range(3) if a != b]
    layout = layout_of({"arcs": arcs, "demands": [(0, 1, 20)]})
    model = with_totals(layout, master := master_model(layout))
    items = np.r_[2.0 ** np.arange(6), 0]
    totals = -model.rows.sum(model.rows.value * np.r_[-items, np.zeros(6)][model.rows.index])
    assert (model.width - master.width, model.integer[master.width :].all()) == (6, True)
    assert sorted(totals) == sorted([1 + 2, 4 + 8, 16 + 32, 4 + 16, 1 + 32, 2 + 8])


@pytest.mark.parametrize("method", ["callback-projected", "callback-with-flows"])
def test_with_totals_equals_enumeration(solver, method, monkeypatch):
    for rule in ("is_dense", "has_small_modules", "takes_totals"):
        monkeypatch.setattr(methods, rule, lambda *_: True)
    for seed in range(8):
        solution = NetworkDesign(tiny("modular", seed)).solve(solver=solver, method=method, gap=1e-6)
        assert_optimum(solution, optimum("modular", seed))


@pytest.mark.parametrize(
    ("settings", "rules"),
    [({"nodes": 7, "links": 19}, (True, False)), ({"nodes": 6, "module_capacity": 1.5}, (False, True))],
)
def test_where_the_rule_adds_them_the_compact_model_agrees(solver, settings, rules):
    network = instances.generate("network-design", seed=1, demands=8, **settings)
    assert (is_dense(layout_of(network)), has_small_modules(layout_of(network))) == rules
    ours, compact = (
        NetworkDesign(network).solve(solver=solver, method=m, gap=1e-7) for m in (None, "compact")
    )
    assert (ours.status, ours.objective) == ("optimal", pytest.approx(compact.objective))
