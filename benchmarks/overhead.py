"""What ``mc.solve`` costs beside the same separator in a hand-written callback.

Name parts to run only those, such as ``python benchmarks/overhead.py tsp knapsack``.
"""

import gc
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from harness import Page
from native_callbacks import models, sides

from mipcallbacks.backends.cplex.backend import CplexCallback
from mipcallbacks.backends.scip.callback import ScipCallback

SOLVER_SEEDS = (1, 2, 3)
TARGET, MOST = 1.1, 1.5
INSTANCES, TRIES = 3, 12
LEAST_SECONDS, MOST_SECONDS = 1.0, 3.0
PARTS: dict[Callable[[int, int], models.Case], dict[str, int]] = {  # with the size for each solver
    models.tsp: {"cplex": 230, "scip": 170},
    models.routing: {"cplex": 43, "scip": 34},
    models.lot_sizing: {"cplex": 13, "scip": 8},
    models.benders_master: {"cplex": 105, "scip": 70},
    models.knapsack: {"cplex": 40, "scip": 24},
    models.small_plugin: {"scip": 60_000},
}


class Stopwatch:
    """The time that the solver spends in Python, apart from the search for rows."""

    def __init__(self) -> None:
        self.seconds, self._inside = 0.0, False

    def watch(self, owner: type, name: str) -> None:
        method = getattr(owner, name)

        def timed(*arguments: Any) -> Any:
            started, before = time.perf_counter(), self._inside
            self._inside = True
            try:
                return method(*arguments)
            finally:
                self._inside = before
                self.seconds += 0 if before else time.perf_counter() - started

        setattr(owner, name, timed)

    def leaving_out(self, search: models.Search) -> models.Search:
        def timed(value: dict) -> Iterator[models.Row]:
            rows = iter(search(value))
            while True:
                started, row = time.perf_counter(), next(rows, None)
                self.seconds -= (time.perf_counter() - started) * self._inside
                if row is None:
                    return
                yield row

        return timed


def instances(
    part: Callable[[int, int], models.Case], size: int, solver: str
) -> Iterator[tuple[int, models.Case]]:
    """Those on which the baseline takes a second or more, with a solver seed that is not used again.

    The seeds from 100 on are for tuning.
    """
    for seed in range(1, TRIES + 1):
        trial = sides.by_hand(case := part(seed, size), solver, 0, MOST_SECONDS)
        if trial.is_optimal and trial.seconds >= LEAST_SECONDS:
            yield seed, case


def compare(page: Page, stopwatch: Stopwatch, case: models.Case, solver: str, name: str) -> float:
    """One row of a table, with sums over the solver's seeds. Returns the ratio of the times."""
    case = replace(case, search=stopwatch.leaving_out(case.search))
    runs: dict[Any, list[sides.Run]] = {sides.by_hand: [], sides.ours: []}
    in_python = dict.fromkeys(runs, 0.0)
    for seed in SOLVER_SEEDS:
        for side in list(runs)[:: 1 if seed % 2 else -1]:  # so that a drift in speed reaches both
            gc.collect()
            stopwatch.seconds = 0.0
            runs[side].append(side(case, solver, seed))
            in_python[side] += stopwatch.seconds
    assert all(run.is_optimal for each in runs.values() for run in each), name
    objectives = [run.objective for each in runs.values() for run in each]
    assert math.isclose(min(objectives), max(objectives), rel_tol=10 * sides.GAP), (name, objectives)
    seconds, nodes, calls = (
        [sum(getattr(run, field) for run in each) for each in runs.values()]
        for field in ("seconds", "nodes", "calls")
    )
    per_call = [round(1e6 * spent / count) for spent, count in zip(in_python.values(), calls, strict=True)]
    pairs = (f"{by_hand} / {ours}" for by_hand, ours in (nodes, calls, per_call))
    page.row([name, solver, *seconds, seconds[1] / seconds[0], *pairs])
    return seconds[1] / seconds[0]


def verdict(ratios: list[float]) -> str:
    if not ratios:
        return "No instance took the baseline as long as is asked."
    mean, worst = statistics.geometric_mean(ratios), max(ratios)
    return f"Geometric mean of the ratio: **{mean:.2f}**. The worst is {worst:.2f}."


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {part.__name__ for part in PARTS}:
        sys.exit(f"No part is called {min(unknown)}. They are: {', '.join(part.__name__ for part in PARTS)}.")
    page, stopwatch, every = Page("Beside a hand-written callback", __file__, in_parts=True), Stopwatch(), []
    page.say(
        f"\nTimes are of the processor, and summed over {len(SOLVER_SEEDS)} solver seeds. Each pair is "
        "by hand / ours. The last is the time in the callback, less the separator's search, for each call."
    )
    for owner, names in {**sides.ENTRIES, CplexCallback: ["invoke"], ScipCallback: ["guarded"]}.items():
        for name in names:
            stopwatch.watch(owner, name)
    for solver in ("cplex", "scip"):  # imports are not timed
        for side in (sides.by_hand, sides.ours):
            side(models.knapsack(0, 8), solver, 0)
    for part, sizes in PARTS.items():
        if sys.argv[1:] and part.__name__ not in sys.argv[1:]:
            continue
        headings = ("Instance", "Solver", "By hand", "Ours", "Ratio", "Nodes", "Calls", "Microseconds")
        page.table(part.__name__, *headings)
        ratios = [
            compare(page, stopwatch, case, solver, f"size {size}, seed {seed}")
            for solver, size in sizes.items()
            for seed, case in islice(instances(part, size, solver), INSTANCES)
        ]
        page.say(f"\n{verdict(ratios)}")
        page.save()
        every += ratios
    if not sys.argv[1:]:
        is_met = statistics.geometric_mean(every) <= TARGET and max(every) <= MOST
        target = f"The target, {TARGET} and no more than {MOST}, is {'met' if is_met else 'missed'}."
        page.say(f"\n## All parts\n\n{verdict(every)} {target}")
        page.save()
