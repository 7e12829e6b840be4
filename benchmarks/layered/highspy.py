"""HiGHS models of 100,000 variables."""

import highspy
import numpy as np

WIDTH = 100_000


def _model(columns, values, **more):
    """With a row for each of ``columns``."""
    highs, (count, length) = highspy.Highs(), columns.shape
    highs.silent()
    highs.addIntegrals(WIDTH, ub=10, obj=[1 + j % 7 for j in range(WIDTH)], **more)
    entries = np.arange(count) * length, columns.ravel(), np.resize(values, columns.size)
    highs.addRows(count, np.ones(count), np.full(count, np.inf), columns.size, *entries)
    return highs


def long_rows():
    return _model(np.tile(np.arange(WIDTH), (5, 1)), np.arange(1.0, 8.0))


def short_rows():
    return _model((np.arange(WIDTH)[:, None] + [0, 1, 7919]) % WIDTH, [1.0, 2.0, -1.0])


def named_components():
    return _model(np.arange(WIDTH).reshape(-1, 2), [-1.0, 5.0], name_prefix="x")


SHAPES = {
    "few long rows": long_rows,
    "many short rows": short_rows,
    "many small components": named_components,
}


def write_lp(model, path):
    model.writeModel(str(path))
