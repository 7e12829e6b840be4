import numpy as np
import pytest

import mipcallbacks as mc
from formulations.common.embedding import Embedding, binaries
from mipcallbacks.core.rows import Rows
from tests.native import APIS, limit, native, pairs


@pytest.mark.parametrize("api", APIS)
@pytest.mark.parametrize(("upper", "status"), [(5, mc.Status.OPTIMAL), (-1, mc.Status.INFEASIBLE)])
def test_a_sum_without_terms_is_an_expression_that_goes_into_a_row(api, upper, status):
    user = native(api)
    block = Embedding(user.model, binaries(2), ["a", "b"], objective=True)
    rows = Rows.from_entries([], [], [], [0.0, 2.0], np.inf)
    sums = [*block.expressions(rows), block.expression(np.zeros(2)), block.expression(np.zeros(2), 2.0)]
    for each, constant in zip(sums, [0, 2, 0, 2], strict=True):
        terms, offset = pairs(api, each)
        assert offset + sum(coefficient for _, coefficient in terms) == constant
        limit(user, api, each, upper)
    assert mc.solve(user.model).status is status
