"""Solving whole a model with parts that only its own solver can evaluate, so that no copy would do."""

from collections.abc import Sequence
from typing import Any

from mipcallbacks.backends.base import Backend
from mipcallbacks.backends.catalogue import wrap
from mipcallbacks.core.result import Result
from mipcallbacks.core.steps import AnyPlugin
from mipcallbacks.engine.options import Context
from mipcallbacks.engine.solve import run


def solve_in_place(model: Any, plugins: Sequence[AnyPlugin], context: Context) -> tuple[Result, int]:
    """The result and the number of variables. The model keeps neither a cut nor the solution."""
    backend = wrap(model)
    assert isinstance(backend, Backend)
    if context.options.warm_up is True:  # the default, which is meant for Benders cuts
        context = context.with_options(warm_up=None)
    try:
        result = run(backend, plugins, context)
    finally:
        backend.remove_added_rows()
        backend.forget_solution()
    result.statistics.rows_left = 0
    return result, len(backend.variable_names())
