"""A few subproblems that stand for all, as a few scenarios do, while the root is far from the optimum.

A sample only chooses points. Its cuts hold for its own subproblems, and its optimum proves nothing.
"""

from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats

from .estimates import Estimates
from .recourse import Recourse

_ONE_IN, _LEAST_GROUPS = 16, 4
_LARGEST_SHARE = 0.25
"""Of the subproblems. The rounds on a larger sample would cost more than they save."""
_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly, and fall in step with no period in the order of the subproblems."""


class Sample(NamedTuple):
    """Whole groups, so that their estimates get cuts."""

    which: Flags
    """The subproblems to solve."""
    weights: Floats
    """For how many groups each one stands: 0 outside the sample."""


def sample_of(subproblems: Recourse, estimates: Estimates) -> Sample | None:
    """None if it would spare too little."""
    groups = estimates.count
    if groups * _LARGEST_SHARE < _LEAST_GROUPS:
        return None
    draws = np.arange(1, max(groups // _ONE_IN, _LEAST_GROUPS) + 1)
    chosen = np.unique((draws * _GOLDEN % 1 * groups).astype(np.int64))
    which = np.isin(estimates.group, chosen)
    if np.isin(subproblems.part, subproblems.part[which]).mean() > _LARGEST_SHARE:
        return None
    weights = np.zeros(groups)
    weights[chosen] = groups / len(chosen)
    return Sample(which, weights)
