"""Bringing a block's variables and rows to one size, so that one tolerance suits them all."""

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from .parametric import Part

_HARMLESS_SPREAD = 2.0**8
_PASSES = 8


def _mean(group: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(group, values, count) / np.bincount(group, minlength=count).clip(min=1)


def equilibrated(part: Part) -> tuple[Part, Floats | float]:
    """The part in variables x / scale, and that scale. Powers of two change no digit."""
    size = np.abs(part.matrix.data)
    if (
        part.hessian is None
        and 1 / _HARMLESS_SPREAD <= size.min(initial=1) <= size.max(initial=1) <= _HARMLESS_SPREAD
    ):
        return part, 1.0
    height, width = part.matrix.shape
    entries = part.matrix.tocoo()
    # A quadratic cost tells a variable's size as well: it counts as one more row for each block.
    diagonal = np.zeros(width) if part.hessian is None else np.sqrt(part.hessian.diagonal())
    curved = diagonal.nonzero()[0]
    row, column = np.r_[entries.row, height + part.column_block[curved]], np.r_[entries.col, curved]
    logarithm, stretch = np.log2(np.r_[size, diagonal[curved]]), np.zeros(width)
    for _ in range(_PASSES):
        weight = -_mean(row, logarithm + stretch[column], height)
        stretch = np.where(part.integer, 0.0, -_mean(column, logarithm + weight[row], width))
    scale = 2.0 ** stretch.round()
    weight = 2.0 ** -_mean(entries.row, np.log2(size * scale[entries.col]), height).round()
    across, down = sparse.diags_array(scale), sparse.diags_array(weight)
    scaled = part._replace(
        matrix=sparse.csr_array(down @ part.matrix @ across),
        linking=sparse.csr_array(down @ part.linking),
        row_lower=part.row_lower * weight,
        row_upper=part.row_upper * weight,
        lower=part.lower / scale,
        upper=part.upper / scale,
        cost=part.cost * scale,
        hessian=None if part.hessian is None else sparse.csr_array(across @ part.hessian @ across),
    )
    return scaled, scale
