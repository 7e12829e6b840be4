"""Words for where a model's numbers lie too far apart."""

from dataclasses import replace

import numpy as np

from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.numerics.spans import costs_in_words, row_in_words, widest

from .master import Master

_TINY = 1e-300
"""Keeps an empty row from dividing by 0."""


def master_numbers(master: Master, cuts: Rows) -> str:
    """The master's widest numbers, by the user's names. ``cuts`` are the last that a plugin returned."""
    model, row_names = master.model, []
    if master.written is not None:
        model = replace(model, names=master.written.variable_names())
        row_names = list(master.written.row_names())
    return widest_numbers(model, Rows.stack([*master.added, cuts]), row_names)


def widest_numbers(model: MatrixModel, cuts: Rows, row_names: list[str]) -> str:
    """The row, the cut or the costs, whichever span the most."""
    costs = np.abs(model.cost[model.cost != 0])
    found = [(costs.max() / costs.min(), costs_in_words(model, model.name))] if len(costs) else []
    for rows in (model.rows, cuts):
        sizes = np.abs(rows.value)
        if sizes.any():
            ratio, row = widest(rows.scaled(1 / rows.largest(sizes).clip(_TINY, 1)))
            name = row_names[row] if row < len(row_names) else ""
            title = f"the row {name!r}" if name else f"the row at position {row}"
            found.append((ratio, row_in_words(rows, row, "a cut" if rows is cuts else title, model.name)))
    return max(found, default=(0, "the model has no coefficients"))[1]
