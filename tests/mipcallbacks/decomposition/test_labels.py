"""Links, subgradients and lists of variables go by key where they have keys."""

import numpy as np
import pytest

import mipcallbacks as mc
from tests.native import native

pd = pytest.importorskip("pandas")


def stages(api):
    """Stock a costs 2 and sells at 5. Stock b costs 3 and does not sell."""
    first, second = native(api), native(api)
    x, copy = {key: first.variable(0, 1) for key in "ab"}, {key: second.variable(0, 1) for key in "ba"}
    first.objective([(x["a"], 2), (x["b"], 3)])
    sold = second.variable(0, 9, False)
    second.row([(sold, 1), (copy["a"], -1)], upper=0)
    second.objective([(sold, -5)])
    return first.model, second.model, x, copy


LINKS = {
    "mappings": lambda x, copy: (x, copy),
    "series": lambda x, copy: (pd.Series(x, dtype=object), pd.Series(copy, dtype=object)),
    "lists of mappings": lambda x, copy: ([x], [copy]),
    "nested mappings": lambda x, copy: ({"stock": x}, {"stock": copy}),
    "other keys": lambda x, copy: (x, {"A": copy["a"], "B": copy["b"]}),
    "iterators": lambda x, copy: (iter(x.values()), reversed(copy.values())),
}


@pytest.mark.parametrize("form", LINKS)
def test_a_link_between_collections(api, form):
    first, second, x, copy = stages(api)
    scenario = mc.Scenario(second, [LINKS[form](x, copy)])
    for _ in range(2):
        assert mc.benders(first, blocks=[scenario], method="callback").objective == pytest.approx(-3)


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (lambda x, copy: [(set(x.values()), set(copy.values()))], "no order"),
        (lambda x, copy: [{x["a"], copy["a"]}], "no pair"),
        (lambda x, copy: pd.DataFrame({"x1": x, "x2": copy}), "DataFrame"),
        (lambda x, copy: [([[x["a"]] * 3] * 2, [[copy["a"]] * 2] * 3)], "shape"),
    ],
)
def test_a_refused_link(link, words):
    first, second, x, copy = stages("docplex")
    with pytest.raises(mc.InputError, match=words):
        mc.benders(first, blocks=[mc.Scenario(second, link(x, copy))], method="callback")


@pytest.mark.parametrize("form", [dict, pd.Series])
@pytest.mark.parametrize("keys", ["ab", (1, 2)])
def test_a_subgradient_in_another_order(user, form, keys):
    x = form({key: user.variable(-9, 9) for key in keys})
    centre = pd.Series([2.2, -3.7], list(keys))

    def bowl(value):
        away = pd.Series(value) - centre
        return (away**2).sum(), 2 * away.iloc[::-1]

    result = mc.benders(user.model, blocks=[mc.Oracle(x, bowl)], gap=0, method="callback")
    assert dict(result.value(x)) == dict(zip(keys, [2, -4], strict=True))


@pytest.mark.parametrize(
    ("shape", "found", "words"),
    [((2, 3), (0.0, np.zeros((3, 2))), "shape"), ((1,), {0: 5.0, 1: 2.0}, "a finite value")],
)
def test_a_refused_answer(shape, found, words):
    user = native("cplex")
    x = np.reshape([user.variable(0, 1) for _ in range(np.prod(shape))], shape)
    with pytest.raises(mc.InputError, match=words):
        mc.benders(user.model, blocks=[mc.Oracle(x, lambda value: found)], method="callback")


@pytest.mark.parametrize(
    "form", [lambda y, z: [y, z], lambda y, z: {"y": y, "z": z}, lambda y, z: [iter(y.values()), z[0]]]
)
def test_a_master_of_several_collections(user, form):
    flow = user.variable(0, 9, False)
    y, z = {0: user.variable(0, 1)}, {0: user.variable(0, 1)}
    user.row([(flow, 1), (y[0], -1), (z[0], -2)], upper=0)
    user.objective([(flow, -2), (y[0], 3), (z[0], 3)])
    result = mc.benders(user.model, form(y, z), method="callback")
    assert (result.objective, result.master_size) == (pytest.approx(-1), 3)
