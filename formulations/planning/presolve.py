"""A block's step before the tree: ``solve``'s first plan and settings, and a search under the user's rows.

The block's master is already that of ``solve``, whose reductions keep every plan.
"""

from dataclasses import replace

import numpy as np

from formulations.common.watch import Watch, until_stopped
from formulations.tree_design.interface import EXCHANGE_SCHEDULE, WARM_UP, heuristic_deadline
from mipcallbacks.toolkit import Context, Floats, Heuristic, Ints, Locks, Plugin, Presolved, Schedule

from .incumbent import PlanIncumbent
from .master import PlanLayout, PlanMaster
from .methods import TUNING, master_on_arcs
from .steering import SteeredSearch

_ONLY_CANDIDATES = Schedule(root_rounds=0, node_rounds=0)


def presolved(master: PlanMaster, step: Floats, locks: Locks, context: Context) -> Presolved:
    """``step`` is that of each amount, or 0."""
    context = context.with_options(progress=None)  # bounds found here are the block's alone
    incumbent = PlanIncumbent(PlanLayout(master.layout.statement, context.heuristic_seed), Watch(context))
    with until_stopped(incumbent.watch):
        incumbent.start()
    # A master draws from the seed that it was built with, so the search gets one of its own.
    seeded = master_on_arcs(incumbent, heuristic_deadline(context), loads=master.has_loads)
    search = SteeredSearch(seeded, master.model, locks, step)
    built = master.built
    is_built_only_if_used = locks.can_fall[built].all() and (locks.cost[built[-1]] > 0).all()

    def plugins(columns: Ints) -> list[Plugin]:
        first = np.zeros(master.used.shape)
        for used, period, tree in zip(first, incumbent.layout.periods, incumbent.trees, strict=False):
            used[period.positions(tree)] = 1.0
        search.first_plan = first if incumbent.trees else None
        return [
            *master.separators(columns),
            *([] if is_built_only_if_used else master.no_idle_building(columns)),
            Heuristic(columns, search.exchange, schedule=EXCHANGE_SCHEDULE, at_start=True),
            Heuristic(columns, search.completion, schedule=_ONLY_CANDIDATES, at_start=True),
        ]

    return Presolved(replace(master.model, cost=locks.cost, offset=0.0), plugins, TUNING, WARM_UP)
