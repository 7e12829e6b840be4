"""Units that keep a model's numbers near 1, and the typical sizes from which they are chosen.

A quantile is a typical size, and the largest is not: a single big M or prohibitive cost sets that.
"""

import math

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints

MEDIAN, LOWER_QUARTILE = 0.5, 0.25


def power_of_two(size: float) -> float:
    """The nearest power of two, since scaling by it changes no digit; 1 for 0 or an infinite size."""
    return 2.0 ** round(math.log2(size)) if 0 < size < math.inf else 1.0


def typical_size(values: Floats, quantile: float = MEDIAN) -> float:
    """A quantile of the absolute values that are finite and not 0; 0 if there is none."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    rank = int(quantile * (len(sizes) - 1))
    return float(np.partition(sizes, rank)[rank]) if len(sizes) else 0.0


def quantile_by_group(group: Ints, values: Floats, count: int, quantile: float = MEDIAN) -> Floats:
    """A quantile of the finite values in each group, rounding the rank down; NaN for a group without."""
    is_finite = np.isfinite(values)
    group, values = group[is_finite], values[is_finite]
    members = np.bincount(group, minlength=count)
    rank = members.cumsum() - members + (quantile * (members - 1)).astype(np.int64)
    found = np.full(count, np.nan)
    found[members > 0] = values[np.lexsort((values, group))][rank[members > 0]]
    return found


def mean_by_group(group: Ints, values: Floats, count: int) -> Floats:
    """The mean of the values in each of at least ``count`` groups; 0 for a group without members."""
    return np.bincount(group, values, count) / np.bincount(group, minlength=count).clip(min=1)


def log_size(values: Floats) -> Floats:
    """The logarithm to base 2 of each absolute value; -inf for 0."""
    with np.errstate(divide="ignore"):
        return np.log2(np.abs(values))
