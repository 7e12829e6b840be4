"""The log tells a solve's decisions, and nothing of the routing problems that are solved inside it."""

import logging

import pytest

from formulations import CapacityAssignment, ConvexFlow, QueueingRouting

from ..capacity_assignment.test_solving import tiny_problem


def two_arcs(amount, **fields):
    arcs = [{"tail": "a", "head": "b", "capacity": capacity, **fields} for capacity in (4, 5)]
    return {"arcs": arcs, "demands": [("a", "b", amount)]}


@pytest.fixture(autouse=True)
def _info(caplog):
    caplog.set_level(logging.INFO, "mipcallbacks")


def test_a_fallback_and_the_feasibility_phase(caplog):
    assert ConvexFlow(two_arcs(8), cost_function=lambda load: load**2).solve().status == "optimal"
    assert "'inner' takes over, since 2 arc costs have no derivative" in caplog.text
    assert "feasibility phase: the first paths do not fit, so an LP lowers the congestion" in caplog.text
    assert caplog.text.count("the first routing that fits costs") == 1


def test_projection_hands_over_demands_that_do_not_fit(caplog):
    assert ConvexFlow(two_arcs(10, cost=1)).solve().status == "infeasible"
    assert "since the demands seem not to fit" in caplog.text


def test_the_start_of_benders_logs_no_routing_of_its_own(caplog):
    QueueingRouting(two_arcs(8)).solve(method="split-cuts-linear-start")
    assert "the delay's series of order 1" in caplog.text
    assert caplog.text.count("the first routing that fits costs") == 1


def test_capacity_assignment_names_its_master_and_first_design(caplog):
    assert CapacityAssignment(tiny_problem(1)).solve(solver="scip").status == "optimal"
    assert "9 options, and the routing subproblem gives feasibility and optimality cuts" in caplog.text
    assert caplog.text.count("the first design that keeps the delay limit costs") == 1
    assert "first routing" not in caplog.text
