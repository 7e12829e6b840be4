"""A master with one more binary for each of the problem's arcs, for other rows to refer to."""

from dataclasses import replace

import numpy as np

from formulations.common.embedding import binaries
from mipcallbacks.toolkit import Floats, MatrixModel, Rows

from .layout import Layout


def with_used_columns(model: MatrixModel, layout: Layout) -> MatrixModel:
    """``model`` starts with the layout's arcs. The new columns come last."""
    count, origin = len(layout.statement.arcs), layout.origin
    each = np.arange(count)
    sums = Rows.from_terms(
        0.0, 0.0, count, (origin, np.arange(len(origin)), 1.0), (each, model.width + each, -1.0)
    )
    wider = model.beside(binaries(count))
    return replace(wider, rows=Rows.stack([wider.rows, sums]))


def with_used_values(point: Floats, layout: Layout) -> Floats:
    return np.r_[point, np.bincount(layout.origin, point[: len(layout.origin)], len(layout.statement.arcs))]
