"""Units that keep a model's numbers near 1."""

import math


def power_of_two(size: float) -> float:
    """The nearest one, since scaling by it changes no digit; 1 for a size that says nothing."""
    return 2.0 ** round(math.log2(size)) if 0 < size < math.inf else 1.0
