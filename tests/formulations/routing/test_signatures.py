"""The constructors' keywords set the network's fields, and one that is left out changes nothing."""

import pytest

from formulations import CapacityAssignment, ConvexFlow, QueueingRouting
from mipcallbacks import InputError

ONE_ARC = {"arcs": [{"tail": "a", "head": "b"}], "demands": [("a", "b", 3)]}


def test_none_is_not_the_same_as_left_out():
    network = ONE_ARC | {"capacity": 2, "rejection_cost": 1}
    assert ConvexFlow(network).solve().rejected == pytest.approx(1, rel=1e-3)
    assert ConvexFlow(network, rejection_cost=None).solve().status == "infeasible"


@pytest.mark.parametrize("kind", [ConvexFlow, QueueingRouting, CapacityAssignment])
def test_a_misspelt_keyword_gets_a_hint(kind):
    with pytest.raises(InputError, match="did you mean 'demand_scale'"):
        kind(ONE_ARC, demand_scal=2)
