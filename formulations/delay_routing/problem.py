"""The problem as users meet it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from formulations.common.problem import UNSET, Problem, given
from formulations.common.solution_parts import plain
from mipcallbacks.toolkit import Context, InputError, Options, Record, SolverError, Verification

from .block import DelayBlock
from .layout import DelayLayout
from .methods import METHODS
from .precompile import load_kernels
from .solution import DelaySolution, Flow
from .solve import DelayRouter, solve
from .statement import PROBLEM, completed, read_demand, read_statement
from .verify import verify


class DelayRouting(Problem[DelaySolution]):
    """Give each flow a path and a rate on each of its arcs, at least cost, that keep its deadline.

    Each keyword sets that field of the network. One that is left out keeps the network's own value. Any units
    will do if they agree, such as bits and seconds.

    Args:
        network: From ``instances.read``, or a networkx graph, a frame of arcs, or a mapping with the fields
            of a problem file. An arc has ``tail``, ``head``, ``capacity`` and ``speed``, and may have
            ``delay`` and ``unit_cost``.
        demands: The flows that ``solve`` routes: records or a frame with ``source``, ``target``, ``amount``
            (the rate), ``deadline`` and perhaps ``burst``. ``route`` needs none.
        nodes: Records with ``id``, and the ``delay`` on leaving that node.
        mtu: The size of the largest packet. Required.
        admission: With ``"separate"`` (the default) each flow has all the capacity, and with ``"in-order"``
            what those before it have left.
        links: ``"bidirected"`` adds the reverse of each arc, with its own capacity. ``"directed"`` does not.
        demand_scale: A factor on the amounts of ``demands``, by default 1.
        flows: Only for a GML, GraphML or SNDlib topology without ``speed``, whose data is drawn at random:
            how many flows to draw, by default 10.
        seed: Of those draws, by default 0.
        **other: ``name``, ``description`` and ``problem``, which do not change the model.

    Raises:
        InputError: A field is unknown, missing or not usable.
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_kernels)
    _needs_demands = False

    def __init__(
        self,
        network: Any,
        /,
        *,
        demands: Any = UNSET,
        nodes: Any = UNSET,
        mtu: float = UNSET,
        admission: str = UNSET,
        links: str = UNSET,
        demand_scale: float = UNSET,
        flows: int = UNSET,
        seed: int = UNSET,
        **other: Any,
    ) -> None:
        fields = given(
            demands=demands,
            nodes=nodes,
            mtu=mtu,
            admission=admission,
            links=links,
            demand_scale=demand_scale,
            flows=flows,
            seed=seed,
        )
        self._completed, note = completed(self._take(network, fields | other))
        self._network = self._completed
        self._statement = read_statement(self._completed, note)
        self._layout = DelayLayout.of(self._statement)

    def describe(self) -> str:
        """One line with the problem's sizes, and how its input was read."""
        own = self._statement
        line = f"{PROBLEM}: {len(own.nodes):,} nodes, {len(own.tail):,} arcs, {len(own.demands):,} flows"
        if own.in_order:
            line += ", admitted in order"
        return f"{line} ({own.note})" if own.note else line

    def route(
        self,
        source: Hashable,
        target: Hashable,
        *,
        amount: float,
        deadline: float,
        burst: float = 0.0,
        beside: Iterable[Flow] = (),
        gap: float | None = None,
        time_limit: float | None = None,
    ) -> Flow:
        """Route one more flow by the default method, and verify it. The problem does not change.

        Args:
            source: The node at which it starts.
            target: The node at which it ends.
            amount: Its rate, the least that it reserves on each arc.
            deadline: The most that its worst-case delay may be.
            burst: The size of its leaky bucket.
            beside: Flows from this problem, whose rates are taken off the capacities.
            gap: The relative gap to prove, 1e-4 by default.
            time_limit: Wall seconds, after which the best route so far is returned.

        Returns:
            Its route. If there is none, the status is ``infeasible``, and ``least_delay`` says why.

        Raises:
            InputError: A node is unknown, a number is not usable, or ``beside`` holds something else.
            SolverError: The route failed its check, or a solver was needed and failed.
        """
        fields = {"source": source, "target": target, "amount": amount, "burst": burst, "deadline": deadline}
        demand = read_demand(self._completed, Record(fields, "the flow", strict=False))
        load_kernels()
        context = Context(Options(gap=gap, time_limit=time_limit))
        router = DelayRouter(self._statement, self._layout, self.methods[0], context)
        others, arcs = list(beside), len(self._statement.tail)
        if not all(isinstance(each, Flow) and max(each.arcs, default=-1) < arcs for each in others):
            raise InputError("'beside' must hold flows that this problem has routed")
        router.reserve(others)
        flow = router.route(demand)
        alone = replace(self._statement, demands=[demand], in_order=True)  # which lets it have no route
        if not (check := verify(alone, {"answer": {"demands": [plain(flow)]}})):
            raise SolverError(f"the answer failed its check: {check.faults[0]}")
        return flow

    def add_to(
        self,
        model: Any,
        *,
        objective: bool = True,
        name: str = "delay",
        amounts: Mapping[Any, Any] | None = None,
        loads: bool = False,
    ) -> DelayBlock:
        """Add the variables and rows of all the problem's flows to a model of your own.

        Args:
            model: A gurobipy, cplex, docplex or PySCIPOpt model.
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.
            amounts: Maps a flow (its position, ends or id) to a number, a bounded variable or a linear
                expression, which replaces its ``amount``. At 0 the flow needs no route.
            loads: Give the block ``load``, the sum of the rates on each arc.

        Returns:
            The block, with expressions for your own rows and the plugins that ``mc.solve`` needs.

        Raises:
            InputError: The admission is ``"in-order"``, or an amount is not usable.
        """
        load_kernels()
        own = self._statement, self._layout, self._provenance
        return DelayBlock(*own, model, name, objective=objective, amounts=amounts, loads=loads)

    def _solve(self, method: str, context: Context) -> DelaySolution:
        return solve(self._statement, self._layout, method, context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
