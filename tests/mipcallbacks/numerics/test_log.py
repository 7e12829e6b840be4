"""What the log says about conditioning."""

import logging

import pytest

import mipcallbacks as mc
from tests.native import native


def conditioning_lines(caplog, *, big_m=8, upper=8, unit=1, penalty=50):
    user = native("scip")
    is_open, bought = user.variable(0, 1), user.variable(0, 1)
    made = user.variable(0, upper * unit, integer=False)
    user.row([(made, 1), (is_open, -big_m * unit)], upper=0)
    user.row([(made, 1), (bought, 5 * unit)], lower=5 * unit)
    user.objective([(is_open, 3), (made, 2 / unit if upper < float("inf") else 0), (bought, penalty)])
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        assert mc.solve(user.model).status == "optimal"
    return [line for line in caplog.messages if line.startswith("master conditioned")]


def test_nothing_is_said_of_a_model_that_suits_the_solver(caplog):
    assert conditioning_lines(caplog) == []


@pytest.mark.parametrize(
    ("numbers", "changes"),
    [
        ({"big_m": 1e9}, "rows with big Ms tightened: 1"),
        ({"big_m": 1e9, "upper": float("inf")}, "big Ms made indicators: 1"),
        ({"penalty": 1e12}, "costs capped: 1"),
        ({"unit": 1e8}, "variables rescaled: 1, rows rescaled"),
    ],
)
def test_one_line_says_what_was_changed(caplog, numbers, changes):
    assert conditioning_lines(caplog, **numbers) == [f"master conditioned: {changes}"]
