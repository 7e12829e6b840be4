"""The user's choices, and the plugins and settings that they give the master."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from mipcallbacks.backends import catalogue
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.plugins import Heuristic, Lazy, Plugin, Schedule, WarmUp
from mipcallbacks.core.result import Progress
from mipcallbacks.core.variables import VariableGroup
from mipcallbacks.engine.options import Context
from mipcallbacks.engine.separation import name_of, require_plugin

from ..partition.assembly import Assembly
from ..subproblems.batch import BatchAnswer
from ..subproblems.collection import Subproblems
from .estimates import Estimates
from .rounding import Rounding, core_point
from .separator import BendersCuts

MOST_GROUPS = 128
# An LP at a fractional point costs as much as many nodes, and the warm-up has done the root's work.
CUTS = Schedule(root_rounds=0, first_nodes=0, every=50, min_efficacy=1e-7, max_parallelism=1)
ROUNDING = Schedule(root_rounds=0, first_nodes=0, every=50)
WARM_UP = WarmUp(rounds=300, weight=0.1, drift=0.3, patience=3, min_progress=2e-4, keep_slack=1)
TUNING: dict[str, dict[str, Any]] = {
    "scip": {"heuristics": "off", "separating": "fast"},
    "cplex": {"mip.strategy.heuristicfreq": -1, "mip.strategy.probe": -1, "preprocessing.repeatpresolve": 0},
}
"""A solver's heuristics cannot see the blocks, and each of their guesses costs us a round of LPs."""


@dataclass(frozen=True)
class Choices:
    cuts: str | int
    strong: bool
    workers: Any
    plugins: Sequence[Plugin]

    def __post_init__(self) -> None:
        is_count = isinstance(self.cuts, Integral) and not isinstance(self.cuts, bool) and int(self.cuts) >= 1
        if not is_count and not (isinstance(self.cuts, str) and self.cuts in ("auto", "single", "multi")):
            raise InputError(
                f"cuts must be 'auto', 'single', 'multi' or a number of groups, not {self.cuts!r}"
            )
        if not isinstance(self.strong, bool):
            raise InputError(f"strong must be True or False, not {self.strong!r}")
        for plugin in self.plugins:
            require_plugin(plugin)

    def groups(self, master: MatrixModel, context: Context) -> int:
        """By default, as many as pay, and as the first solver's licence has room for."""
        if self.cuts != "auto":
            return {"single": 1, "multi": np.iinfo(np.int32).max}.get(str(self.cuts)) or int(self.cuts)
        size, groups = catalogue.Size.of(master), MOST_GROUPS
        if (first := context.solver_for(size._replace(variables=size.variables + 1))) is None:
            return groups
        while groups > 1 and not context.takes(
            first, size._replace(variables=size.variables + groups, rows=size.rows + groups)
        ):
            groups //= 2
        return groups


def master_group(assembly: Assembly, variables: Any, user: str) -> VariableGroup:
    """A user's variables, bound to the master's columns."""
    place = assembly.is_master.cumsum() - 1

    def lookup(flat: Sequence[Any]) -> Ints:
        columns = assembly.lookup(flat)
        if (outside := columns[~assembly.is_master[columns]]).size:
            raise InputError(f"{user} uses {assembly.model.name(outside[0])}, which is not in the master")
        return place[columns]

    return VariableGroup(variables, lookup)


def master_plugins(
    assembly: Assembly,
    choices: Choices,
    blocks: Subproblems,
    estimates: Estimates,
    master: MatrixModel,
    own: MatrixModel,
    first: BatchAnswer,
    start: Floats,
    context: Context,
    is_linear: bool,
) -> tuple[list[Plugin], Context]:
    core = core_point(own, start) if choices.strong and is_linear else None
    tolerance = context.settings().feasibility_tolerance
    cuts = BendersCuts(blocks, estimates, master, core, tolerance, single=choices.cuts == "single")
    cuts.remember(start, "relaxed", first)
    rounding, everything = Rounding(cuts, own, blocks.loosening, start), np.arange(master.width)
    root_rounds = CUTS.root_rounds if context.options.warm_up else Schedule().root_rounds
    schedule = replace(CUTS, root_rounds=root_rounds, max_cuts=len(blocks.floors) + estimates.count + 50)
    plugins = [on_master(assembly, plugin, rounding, master.width) for plugin in choices.plugins]
    plugins.append(Lazy(everything, cuts, fractional=schedule, name="benders"))
    plugins.append(Heuristic(everything, rounding, schedule=ROUNDING, at_start=True, name="rounding"))

    def progress(now: Progress) -> None:
        rounding.follow(now.objective)
        if context.options.progress is not None:
            context.options.progress(now)

    warm_up = WARM_UP if context.options.warm_up in (None, True) else context.options.warm_up
    is_internal = context.options.progress is None
    return plugins, replace(
        context.with_options(progress=progress, warm_up=warm_up), is_progress_internal=is_internal
    )


def on_master(assembly: Assembly, plugin: Plugin, rounding: Rounding | None, width: int) -> Plugin:
    group = master_group(assembly, plugin.variables, "a plugin")
    if not isinstance(plugin, Heuristic) or rounding is None:
        return replace(plugin, variables=group.as_columns())

    def propose(point: Floats) -> Floats | None:
        """The user cannot know the estimates that go with a proposal."""
        if (values := plugin.propose(group.values(point))) is None:
            return None
        merged = point.copy()
        merged[group.columns] = group.flatten(values)
        return rounding.offer(merged)

    return replace(plugin, variables=np.arange(width), propose=propose, name=name_of(plugin))
