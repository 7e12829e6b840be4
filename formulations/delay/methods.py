"""The ways to route one flow. Each leaves its route and bound in the search."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.common.watch import Watch
from mipcallbacks.toolkit import (
    Context,
    Heuristic,
    Lazy,
    MatrixModel,
    Plugin,
    Result,
    Rows,
    Schedule,
    power_of_two,
    precise_if_needed,
    with_true_objective,
)

from .links import keeping
from .master import Master
from .nested import solve_nested
from .ranges import Ranges
from .rates import best_rates
from .search import Search

Method = Callable[[Search, Watch], Result | None]
"""Returns the solver's result, if it used one."""

CUTS = Schedule(root_rounds=30, max_cuts=200, max_parallelism=1.0)


def plugins(master: Master, variables: Any, start: np.ndarray) -> list[Plugin]:
    """``start`` is a path among the master's arcs."""

    def with_best_rates(point: np.ndarray) -> np.ndarray | None:
        path = master.path(point)
        return master.point(path if len(path) else start)

    return [
        Lazy(variables, master.cuts, fractional=CUTS, name="perspective"),
        Heuristic(variables, with_best_rates, at_start=True, name="rates"),
    ]


def _by_ranges(search: Search, watch: Watch) -> Result | None:
    if Ranges(search, search.gap).close() or search.control.stopped:
        return None
    return _on_a_master(search, watch, "callback")


def _on_a_master(search: Search, watch: Watch, driver: str) -> Result | None:
    links = keeping(search.links, Ranges(search, 0.0).useful_arcs())
    if search.control.stopped or not search.cost:
        return None
    rates = best_rates(search.links.data, search.path, search.flow)[1]
    with np.errstate(divide="ignore"):  # no arc of a route that is worth having costs more than the best one
        affordable = np.maximum(search.cost * (1 + 1e-9) / links.data["cost"], search.flow.rate)
    links = links.with_capacity(np.minimum(links.data["capacity"], affordable))
    master, start = Master(links, search.flow, rates.min()), links.data["arc"].searchsorted(search.path)
    model = replace(
        master.model, rows=Rows.stack([master.model.rows, master.perspective(start, rates / master.unit)])
    )
    chosen = plugins(master, np.arange(model.width), start)
    return _run(search, master, model, chosen, watch, driver)


def _compact(search: Search, watch: Watch) -> Result | None:
    links, flow = keeping(search.links, search.links.data["capacity"] >= search.flow.rate), search.flow
    master = Master(links, flow, float(np.sqrt(np.prod(search.least_rates(links)))))
    return _run(search, master, master.cone_model(), [], watch) if search.cost else None


def _run(
    search: Search,
    master: Master,
    model: MatrixModel,
    chosen: list[Plugin],
    watch: Watch,
    driver: str = "callback",
) -> Result:
    """A path's true cost may be above what the solver's tolerances let it count."""

    def attempt(context: Context) -> Result:
        unit = power_of_two(search.cost / 1e3)
        own = context.with_options(progress=watch.keep_alive, gap=0.9 * context.settings().gap)
        result = watch.run(replace(model, cost=model.cost / unit), chosen, own)
        if result.objective is not None and len(path := master.path(result.value(np.arange(model.width)))):
            search.offer(master.links, path)
        judged = with_true_objective(result, search.cost / unit, context)
        search.prove(judged.bound * unit)
        return judged

    return precise_if_needed(attempt, watch.context.with_options(method=driver))


METHODS: dict[str, Method] = {
    "ranges": _by_ranges,
    "nested": lambda search, _: solve_nested(search),
    "callback": partial(_on_a_master, driver="callback"),
    "loop": partial(_on_a_master, driver="loop"),
    "compact": _compact,
}
