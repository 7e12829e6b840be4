import copy

import pytest

from formulations import NetworkDesign

MODULES = [{"capacity": 5, "cost": 4}]
PROBLEM = NetworkDesign(
    {
        "arcs": [
            {"tail": "a", "head": "b", "fixed_cost": 2, "modules": MODULES},
            {"tail": "b", "head": "c", "unit_cost": 1, "modules": MODULES},
        ],
        "demands": [("a", "c", 8)],
    }
)
BY_HAND = {
    "objective": 26,
    "answer": {
        "arcs": [
            {"tail": "a", "head": "b", "open": True, "modules": [2]},
            {"tail": "b", "head": "c", "open": True, "modules": [2]},
        ],
        "demands": [{"paths": [{"amount": 8, "nodes": ["a", "b", "c"], "arcs": [0, 1]}]}],
    },
}
ARC, PATH = ("answer", "arcs", 0), ("answer", "demands", 0, "paths", 0)


def changed(place, value):
    saved = record = copy.deepcopy(BY_HAND)
    for step in place[:-1]:
        record = record[step]
    record[place[-1]] = value
    return saved


def test_the_cost_is_recomputed():
    verification = PROBLEM.verify(BY_HAND)
    assert verification
    assert verification.cost == 26


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("objective",), 25, "objective as 25, but it is 26"),
        (("answer",), None, "no answer"),
        (("answer", "arcs"), [], "0 arcs"),
        ((*ARC, "modules"), [1], "carries 8, but its capacity is 5"),
        ((*ARC, "modules"), [1.6], "whole number"),
        ((*ARC, "modules"), [-2], "not negative"),
        ((*ARC, "open"), False, "not open"),
        ((*ARC, "head"), "c", "other ends"),
        ((*ARC, "capacity"), 99, "states its capacity"),
        ((*PATH, "amount"), 7.9, "its paths carry 7.9"),
        ((*PATH, "amount"), float("nan"), "must be a number"),
        ((*PATH, "arcs"), [1, 0], "breaks at a"),
        ((*PATH, "arcs"), [0], "ends at b"),
        ((*PATH, "arcs"), [0, -1], "does not exist"),
        ((*PATH, "nodes"), ["a", "c"], "not those of its arcs"),
    ],
)
def test_each_fault_is_named(place, value, words):
    verification = PROBLEM.verify(changed(place, value))
    assert not verification
    assert any(words in fault for fault in verification.faults)


@pytest.mark.parametrize("value", [None, "x", [None], {}, True, 10**400])
def test_damage_is_a_fault_and_never_a_crash(value):
    places = [(*ARC, name) for name in ("tail", "modules")] + [
        (*PATH, n) for n in ("amount", "nodes", "arcs")
    ]
    for place in [*places, ARC, PATH, PATH[:-1], ("objective",)]:
        assert not PROBLEM.verify(changed(place, value)), place
