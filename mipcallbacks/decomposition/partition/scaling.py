"""The numbers that the blocks are solved in, so that one tolerance suits them all."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.numerics.column_units import are_even, relative_sizes
from mipcallbacks.numerics.conditioning import Conditioning
from mipcallbacks.numerics.units import log_size, mean_by_group

from ..subproblems.parametric import Part

BIG_M = 2.0**7
"""No presolve sees a block's rows, and each cut inherits their coefficients."""


def for_blocks(conditioning: Conditioning, is_master: Flags) -> MatrixModel:
    """The conditioned model, with the master's variables and the objective in the user's units.

    Plugins and oracles speak those, and the master is conditioned again once it has its estimates.
    """
    rows_and_bounds, units = conditioning.linear_model, conditioning.units
    model = replace(conditioning.objective.capped(), rows=rows_and_bounds.rows)
    model = replace(model, lower=rows_and_bounds.lower, upper=rows_and_bounds.upper)
    return model.in_units(np.where(is_master, 1 / units, 1.0))


def equilibrated(part: Part) -> tuple[Part, Floats | float]:
    """The part in variables x / scale, and that scale. Powers of two change no digit."""
    size = np.abs(part.matrix.data)
    if part.hessian is None and are_even(log_size(size)):
        return part, 1.0
    height, width = part.matrix.shape
    entries = part.matrix.tocoo()
    # A quadratic cost tells a variable's size as well: it counts as one more row for each block.
    diagonal = np.zeros(width) if part.hessian is None else np.sqrt(part.hessian.diagonal())
    curved = diagonal.nonzero()[0]
    row, column = np.r_[entries.row, height + part.column_block[curved]], np.r_[entries.col, curved]
    scale = 2.0 ** relative_sizes(row, column, log_size(np.r_[size, diagonal[curved]]), ~part.integer).round()
    weight = 2.0 ** -mean_by_group(entries.row, log_size(size * scale[entries.col]), height).round()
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
