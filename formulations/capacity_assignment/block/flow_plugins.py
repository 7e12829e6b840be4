"""The plugins of the master with flows, how often they run, and the solver's settings that suit them."""

from typing import Any

from mipcallbacks.toolkit import NO_ROWS, Heuristic, Ints, Lazy, MatrixModel, Plugin, Schedule, WarmUp

from ..cuts import cutset_separator
from ..heuristics import Cutsets
from ..plugins import TUNING
from ..user_rows import UserRows
from .flow_cuts import DelayCuts, IdleCuts, LinkingCuts
from .flow_master import FlowMaster
from .flow_search import FlowSearch

_ROOT_CUTS = {"separating": "fast", "separating/maxroundsroot": 5, "separating/aggregation/freq": 0}
TUNING_FOR_AMOUNTS = {"scip": TUNING["scip"] | _ROOT_CUTS}
"""Our cutsets are rounded only for the least amounts, so SCIP's own rounding pays where they vary."""
FLOW_WARM_UP = WarmUp(weight=1, patience=2, min_progress=1e-3)

_DELAY_SCHEDULE = Schedule(
    root_rounds=20, first_nodes=50, every=2, max_cuts=100, max_parallelism=1, min_efficacy=1e-3
)
_LINKING_SCHEDULE = Schedule(
    root_rounds=20, first_nodes=20, every=10, max_cuts=50, max_parallelism=1, min_efficacy=1e-3
)
_CUTSET_SCHEDULE = Schedule(root_rounds=20, first_nodes=50, every=4, max_cuts=8)
_FLOW_SEARCH_SCHEDULE = Schedule(root_rounds=0, first_nodes=0, every=500)
_ONLY_CANDIDATES = Schedule(root_rounds=0, node_rounds=0)


def flow_plugins(
    master: FlowMaster, variables: Any, search: tuple[MatrixModel, Ints, UserRows] | None = None
) -> list[Plugin]:
    """For the master with flows.

    Its heuristics need the ``search``: the whole model, the master's columns there, and the user's rows.
    """
    if not master.most.has_demands:
        return []
    found: list[Plugin] = [
        Lazy(variables, DelayCuts(master), fractional=_DELAY_SCHEDULE, name="delay"),
        Lazy(variables, LinkingCuts(master), fractional=_LINKING_SCHEDULE, name="linking"),
    ]
    if IdleCuts.are_needed(master):
        found.append(Lazy(variables, IdleCuts(master), name="idle"))
    cutsets: Cutsets = lambda _: NO_ROWS  # noqa: E731
    if master.least.has_demands:  # what the least amounts need under the greatest budget, all amounts need
        cutsets = cutset_separator(master.least, master.most.budget)
        options = variables[: len(master.option) + 1]
        found.append(Lazy(options, cutsets, fractional=_CUTSET_SCHEDULE, name="cutsets"))
    if search is not None:
        heuristics = FlowSearch(master, *search, cutsets)
        columns = heuristics.columns
        found += [
            Heuristic(
                columns, heuristics.rounding, schedule=_FLOW_SEARCH_SCHEDULE, repair=False, at_start=True
            ),
            Heuristic(columns, heuristics.completion, schedule=_ONLY_CANDIDATES),
        ]
    return found
