"""What a Benders solve says about its decisions."""

import logging

import pytest

import mipcallbacks as mc
from mipcallbacks.decomposition.master import build as master
from tests.native import native

from .models import random_location
from .shapes import INF, Shape, build


def logged(caplog, shape, **options):
    build(shape, user := native("scip"))
    with caplog.at_level(logging.INFO, "mipcallbacks"):
        mc.benders(user.model, method="callback", **options)
    return caplog.text


def test_the_partition(caplog):
    text = logged(caplog, random_location(4, 6))
    assert "4 complicating variables (4 integer), 0 rows; subproblems: 6 linear; batches: 1" in text
    assert "Benders estimates: 6," in text
    assert "one for each subproblem" in text
    assert "retry" not in text


@pytest.mark.parametrize(
    ("cuts", "count", "reason"), [("auto", 2, "keep the master small"), (3, 3, "cuts=3")]
)
def test_why_subproblems_share_estimates(caplog, monkeypatch, cuts, count, reason):
    monkeypatch.setattr(master, "_MOST_GROUPS", 2)
    text = logged(caplog, random_location(4, 6), cuts=cuts)
    assert f"Benders estimates: {count}," in text
    assert reason in text


def test_a_retry(caplog):
    shape = Shape([(0, 1, True), (0, INF, False)], [({0: 1, 1: 1}, 1, INF)], [1, -1])
    assert "retry without costs: a subproblem is unbounded" in logged(caplog, shape)
