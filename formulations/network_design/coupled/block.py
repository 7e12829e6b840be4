"""The block that ``add_to`` returns if it is given variable amounts, or asked for loads."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.common.embedding import nothing_is_feasible
from formulations.common.lookup import ByArc
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import BlockPresolve, Floats, InputError, Ints, Rows

from ..answer.infeasibility import why_cut_off_or_refuse, why_unreachable
from ..block import DesignBlock
from ..layout import lay_out
from ..master.projected import master_model
from ..plugins import DesignWorkspace
from .flows import VaryingFlows
from .levels import VaryingLayout
from .master import CoupledMaster, projected_master, with_loads
from .plugins import CoupledPlugins
from .presolve import presolved, step_columns, step_part
from .recovery import recover_coupled


class CoupledBlock(DesignBlock):
    """A ``DesignBlock`` whose master also has levels for the user's amounts, and perhaps loads."""

    def __init__(
        self,
        varying: VaryingLayout,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
        has_max_modules: bool,
        loads: bool,
    ) -> None:
        layout, self._provenance = varying.largest, provenance
        self._unreachable = why_cut_off_or_refuse(layout) or why_unreachable(layout)
        if self._unreachable:  # nothing is feasible, so the master has nothing to route
            layout = lay_out(replace(layout.statement, demands=(), survivability="none"), reduce=False)
            varying = replace(varying, largest=layout)
        self._added = added = _master(varying, loads=loads)
        least = varying.levels.amounts
        stated = layout.statement.with_amounts(
            dict(zip(least.positions.tolist(), least.lower.tolist(), strict=True))
        )
        # If no design is found, only the least amounts can be to blame.
        self._workspace = DesignWorkspace(replace(varying.at(varying.least_amounts), statement=stated))
        ties = varying.levels.ties(added.levels)
        variables = self._embed(model, added.model, name, _words(added), objective=objective, ties=ties)
        if loads:
            each = np.arange(len(added.loads))
            rows = Rows.from_terms(0.0, np.inf, len(each), (each, added.loads, layout.flow_unit))
            self._load = ByArc(self._embedding.expressions(rows), self._arcs)

        def pick(columns: Ints) -> list[Any]:
            return [variables[column] for column in columns.tolist()]

        if self._unreachable:
            self.plugins = [*nothing_is_feasible(variables)]
        else:
            plugins = CoupledPlugins(added).plugins(pick, may_reward_loads=loads)
            self.plugins = [*plugins]
            if (layout.item_unit == 1).all():
                prepare, part = partial(presolved, added, has_max_modules), step_part(added)
                step = BlockPresolve(
                    pick(step_columns(added)), part, prepare, plugins, hidden=len(added.hidden)
                )
                self.plugins.append(step)
        self._embedding.require(self.plugins)

    def _recover(self, point: Floats) -> dict[str, Any]:
        return recover_coupled(self._added, point[: self._added.model.width])


def _master(varying: VaryingLayout, *, loads: bool) -> CoupledMaster:
    """At prohibitive costs, optimality cuts would be big Ms on the levels, so the flows stay there too."""
    layout = varying.largest
    if not (loads or layout.is_single_path or layout.has_prohibitive_costs):
        return projected_master(varying, master_model(layout))
    try:
        flows = VaryingFlows(varying, per_demand=False)
    except InputError as error:
        cause = "loads" if loads else "single paths" if layout.is_single_path else "prohibitive routing costs"
        raise InputError(f"a block with {cause} needs its flows in the model; {error}") from None
    master = CoupledMaster(varying, flows.model(), flows.levels, flows)
    return with_loads(master, is_exact=True) if loads else master


def _words(master: CoupledMaster) -> dict[int, str]:
    """For the names of the columns after the detour cost. Those that are nothing else are ways."""
    levels, ways = master.varying.levels, np.arange(len(master.items) + 1, master.model.width)
    kinds = (
        ("way", ways, range(len(ways))),
        ("amount", master.levels, levels.amounts.positions[levels.leader].tolist()),
        ("load", master.loads, range(len(master.loads))),
        ("backward", master.directions, range(len(master.directions))),
    )
    return {
        column: f"{word}_{number}"
        for word, columns, numbers in kinds
        for column, number in zip(columns.tolist(), numbers, strict=True)
    }
