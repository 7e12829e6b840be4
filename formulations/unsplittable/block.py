"""The master inside a user's own model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import CONSTANTS, Embedding, nothing_is_feasible, position
from formulations.common.problem import Origin
from formulations.routing.layout import lay_out, some
from formulations.routing.solution import FlowSolution, Routing
from formulations.routing.statement import Statement
from formulations.routing.verify import verify
from mipcallbacks.toolkit import Context, Floats, InputError, Plugin, Result, SolveState
from mipcallbacks.toolkit.graph import PathFlow

from .block_units import LARGEST_COST, columns_for_any_rows, usable
from .choices import pieces_of
from .cuts import Separator
from .infeasibility import obstacle
from .instance import Instance
from .master import Master
from .methods import PROBLEM
from .plugins import plugins
from .region import Region
from .root import first_cuts
from .search import Search


class UnsplittableBlock:
    """Linear expressions in the model's own terms. Pass ``plugins`` to ``mc.solve``, or costs are too low."""

    plugins: list[Plugin]

    def __init__(
        self, statement: Statement, origin: Origin, model: Any, name: str, *, objective: bool
    ) -> None:
        self._layout, self._origin = lay_out(statement), origin
        region = Region.whole(usable(Instance(self._layout.traffic)))
        sampled = self._layout.traffic.sampled.items()
        if odd := [arc for arc, each in sampled if not each.is_convex or min(each.costs) < each.costs[0]]:
            culprits = some(map(statement.arc_name, odd), len(odd))
            raise InputError(f"a block needs convex, rising costs, unlike that of {culprits}")
        search, self._obstacle = (
            Search(region.instance, SolveState(Context())),
            obstacle(self._layout, region),
        )
        columns = columns_for_any_rows(search, region)
        if search.routing is not None:
            costs = region.instance.costs(region.instance.loads(search.routing))
            if costs.max(initial=0) > LARGEST_COST:
                raise InputError(
                    f"{statement.arc_name(int(costs.argmax()))} costs {costs.max():.3g} in the best routing "
                    "that was found, which is more than a solver's model can hold"
                )
        pieces = pieces_of(region, np.zeros(region.allowed.shape), np.ones(len(region.allowed)), None)
        cuts = first_cuts(search, region)
        self._master = master = Master(columns, *pieces, cuts.take(~columns.is_tiered[cuts.arc]))
        names = [f"{name}_{kind}_{arc}" for kind in ("cost", "load") for arc in range(len(statement.tail))]
        names += [f"{name}_tier_{k}" for k in range(columns.first - len(names))]
        names += [
            f"{name}_way_{k}_{piece}" for piece, k in enumerate(self._layout.demand[master.pieces.demand])
        ]
        names += [f"{name}_zero", f"{name}_one"]
        self._embedding = Embedding(model, master.model.beside(CONSTANTS), names, objective=objective)
        variables = self._embedding.variables[:-2]
        if self._obstacle or master.region.is_empty:
            self.plugins = nothing_is_feasible(variables)
        elif not len(self._layout.demand):
            self.plugins = []
        else:
            separator, tolerance = Separator(master.region, np.inf), 1e-3 * master.columns.unit
            self.plugins = plugins(master, search, separator, tolerance, variables, simple=True)

    @cached_property
    def cost(self) -> Any:
        """The penalty, plus at least the routing cost."""
        return self._embedding.expression(self._master.model.cost, self._master.model.offset)

    def load(self, arc: int) -> Any:
        """What the arc at this position carries."""
        master, coefficients = self._master, np.zeros(self._master.model.width)
        arc = position(arc, master.instance.arcs, "arc")
        coefficients[master.instance.arcs + arc] = master.columns.scale[arc]
        return self._embedding.expression(coefficients)

    def uses(self, demand: int, arc: int) -> Any:
        """1 if the demand at this position takes the arc, and otherwise 0."""
        return self._takes(demand, position(arc, self._master.instance.arcs, "arc"))

    def rejected(self, demand: int) -> Any:
        """1 if the demand at this position is rejected, and otherwise 0."""
        return self._takes(demand, self._master.instance.arcs)

    def _takes(self, demand: int, arc: int) -> Any:
        master, pieces = self._master, self._master.pieces
        is_it = self._layout.demand == position(demand, len(self._layout.statement.amount), "demand")
        coefficients, passing = np.zeros(master.model.width), pieces.owner[pieces.arcs == arc]
        coefficients[master.columns.first + passing] = is_it[pieces.demand[passing]]
        return self._embedding.expression(np.r_[coefficients, 1.0, master.fixed_uses[is_it, arc].sum()])

    def solution(self, result: Result) -> FlowSolution:
        """The routing in a result of ``mc.solve``. Status, objective and bound stay the whole model's."""

        def recover(point: Floats) -> dict[str, Any]:
            flow = PathFlow(self._master.routing(point[:-2]), self._master.instance.amount)
            return {"_routing": Routing.of(self._layout, flow)}

        return self._embedding.solution(
            result,
            partial(FlowSolution.from_result, problem=PROBLEM, **self._origin),
            recover,
            partial(verify, self._layout.statement, whole=True),
            lambda: self._obstacle or "no routing keeps the capacities and the other rows",
        )
