"""The master on arcs: which links and splits to take and, where costs or capacities need them, the flows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from formulations.common.embedding import binaries
from mipcallbacks.toolkit import Extras, Flags, Floats, InputError, Ints, MatrixModel, Rows, power_of_two
from mipcallbacks.toolkit.graph import Digraph, component_labels

from .layout import TreeLayout
from .preprocessing.chains import JunctionGraph, uncontracted

_TOTAL_LOAD_IN_UNITS = 32
"""The unit of flow makes the total load about this, so that most flows are near 1."""
_FLATTEST, _STEEPEST = 2.0**-12, 2.0**10
"""The range of r in a link's loss r x², in the master's units, that keeps its cuts well scaled."""
_VISIBLE_LOSS = 2.0**-10
"""What the loss of a link's least flow has to come to in its unit, to stay well above the tolerances."""
_LARGEST_LOSS_UNIT = 2.0**60
"""A unit is a cost in the objective, and solvers take 1e20 for infinity."""
_LARGEST_LOSS_BOUND = 2.0**30
"""An upper bound beyond this says nothing of an estimate's size, and is left out."""
_NEGLIGIBLE_LOAD = 1e-4
"""The share of the total load below which a load might be fed within the solver's tolerances alone."""


class TreeMaster:
    """The columns and rows of the master, and the translation between its points and trees.

    The columns are the binary choices (links, then splits), each kind of flow on the links, and then three
    kinds of *estimate*: of a link's loss, of its user's function, and of its flow's absolute value where that
    flow may be negative. The first two are bounded from below only by cuts.
    """

    def __init__(
        self, layout: TreeLayout, graph: JunctionGraph, *, with_flows: bool, with_loss: bool = True
    ) -> None:
        """Without ``with_loss`` the loss is left out, for a caller that states it in the objective."""
        self.layout, self.graph, links = layout, graph, graph.links
        self.digraph = Digraph.of(len(graph.junctions), links.tail, links.head)
        self._split_chain = np.array([split.chain for split in graph.splits], dtype=np.int64)

        self.flow_kinds = 0
        """0 without flows, 1 for the active flow alone, and 2 if the reactive flow causes a loss."""
        if with_flows:
            self.flow_kinds = 2 if links.loss.any() and layout.load[:, 1].any() else 1
        self.lossy_links = links.loss.nonzero()[0] if with_loss else np.zeros(0, np.int64)
        self.function_links = layout.has_function[links.arc].nonzero()[0]
        self._signed_links = ((links.unit_cost > 0) & (links.lower[:, 0] < 0)).nonzero()[0]

        link_count = len(links.tail)
        self.width = self.choice_count = link_count + len(graph.splits)
        self.flow_columns = self._new_columns(self.flow_kinds * link_count).reshape(
            self.flow_kinds, link_count
        )
        self.loss_columns = self._new_columns(len(self.lossy_links))
        self.function_columns = self._new_columns(len(self.function_links))
        self._absolute_columns = self._new_columns(len(self._signed_links))

        total_load = np.abs(layout.load[:, : max(self.flow_kinds, 1)]).sum()
        self.flow_unit = power_of_two(total_load / _TOTAL_LOAD_IN_UNITS)
        self.cost_unit = 1.0
        """Of the estimates. Set it before the model is built."""

    def _new_columns(self, count: int) -> Ints:
        self.width += count
        return np.arange(self.width - count, self.width)

    @property
    def loss_unit(self) -> Floats:
        """Of each loss estimate: ``cost_unit``, unless the cuts would then be far too steep or too flat.

        So a prohibitive loss is a cost in the objective, which can be capped, and no big M in a cut. But
        the loss of the least load has to stay above the tolerances.
        """
        links, loads = self.graph.links, np.abs(self.layout.load)
        least_flow = np.maximum(links.lower, -links.upper)[self.lossy_links].max(axis=1)
        least_flow = np.maximum(least_flow, loads[loads > 0].min(initial=self.flow_unit))
        loss, square = links.loss[self.lossy_links], self.flow_unit**2
        smallest = loss * np.minimum(square / _STEEPEST, least_flow**2 / _VISIBLE_LOSS)
        unit = np.clip(self.cost_unit, smallest, loss * square / _FLATTEST)
        return np.asarray(2.0 ** np.log2(np.minimum(unit, _LARGEST_LOSS_UNIT)).round())

    @cached_property
    def model(self) -> MatrixModel:
        """Without any cut, so that it still allows cycles and counts no loss."""
        lower, upper = self._bounds()
        is_binary = np.arange(self.width) < self.choice_count
        rows = Rows.stack([*self._choice_rows(), *self._flow_rows(), *self._absolute_value_rows()])
        return MatrixModel(lower, upper, is_binary, self._costs(), rows, self.graph.spur_cost)

    def _bounds(self) -> tuple[Floats, Floats]:
        links, lossy = self.graph.links, self.lossy_links
        lower, upper = np.zeros(self.width), np.full(self.width, np.inf)
        upper[: self.choice_count] = 1.0
        lower[self.flow_columns] = links.lower.T[: self.flow_kinds].clip(max=0) / self.flow_unit
        upper[self.flow_columns] = links.upper.T[: self.flow_kinds].clip(min=0) / self.flow_unit
        # These bounds never bind. They tell the size of estimates that are in no row before the first cut.
        largest_square = (np.maximum(-links.lower, links.upper)[lossy] ** 2).sum(axis=1)
        most = 2 * links.loss[lossy] * largest_square / self.loss_unit
        upper[self.loss_columns] = np.where(most < _LARGEST_LOSS_BOUND, np.maximum(most, 1.0), np.inf)
        lower[self.function_columns] = -np.inf  # the first cuts bound it
        return lower, upper

    def _costs(self) -> Floats:
        links, unit, cost = self.graph.links, self.flow_unit, np.zeros(self.width)
        cost[: self.choice_count] = np.r_[links.fixed_cost, [split.cost for split in self.graph.splits]]
        cost[self.flow_columns] = links.slope.T[: self.flow_kinds] * unit
        if self.flow_kinds:  # a flow that may be negative pays its unit cost on its absolute value instead
            cost[self.flow_columns[0]] += np.where(links.lower[:, 0] >= 0, links.unit_cost, 0.0) * unit
        cost[self._absolute_columns] = links.unit_cost[self._signed_links] * unit
        cost[self.loss_columns], cost[self.function_columns] = self.loss_unit, self.cost_unit
        return cost

    def _choice_rows(self) -> list[Rows]:
        """One link into each junction, and one choice in each chain."""
        graph, links = self.graph, self.graph.links
        chain = np.r_[links.chain, self._split_chain]
        in_chains = (chain >= 0).nonzero()[0]
        rows = [
            Rows.from_terms(1.0, 1.0, len(graph.junctions) - 1, (links.head - 1, self._link_columns, 1.0)),
            Rows.from_terms(1.0, 1.0, graph.chain_count, (chain[in_chains], in_chains, 1.0)),
        ]
        if self.flow_kinds:
            rows.append(self._two_cycle_rows())
        return rows

    @property
    def _link_columns(self) -> Ints:
        return np.arange(len(self.graph.links.tail))

    def _two_cycle_rows(self) -> Rows:
        """At most one link between two junctions that could feed each other, unless all are chains."""
        links, nodes = self.graph.links, len(self.graph.junctions)
        pairs, pair = np.unique(_edge_keys(nodes, links.tail, links.head), return_inverse=True)

        def has_any(chosen: Flags) -> Flags:
            return np.bincount(pair, chosen, len(pairs)) > 0

        has_both_directions = has_any(links.tail < links.head) & has_any(links.tail > links.head)
        rows = Rows.from_terms(-np.inf, 1.0, len(pairs), (pair, self._link_columns, 1.0))
        return rows.take(has_both_directions & has_any(links.chain < 0))

    def _flow_rows(self) -> list[Rows]:
        """For each kind: conservation at the junctions, and lower · y ≤ flow ≤ upper · y on the links."""
        graph, links, unit, rows = self.graph, self.graph.links, self.flow_unit, []
        link, nodes = self._link_columns, len(graph.junctions)
        split_ends = np.array([split.ends for split in graph.splits], dtype=np.int64).ravel()
        split_loads = np.array([split.loads for split in graph.splits]).reshape(-1, 2) / unit
        split_columns = np.arange(len(link), self.choice_count).repeat(2)
        for kind, flow in enumerate(self.flow_columns):
            load = graph.load[:, kind] / unit
            conservation = Rows.from_terms(
                load,
                load,
                nodes,
                (links.head, flow, 1.0),
                (links.tail, flow, -1.0),
                (links.tail, link, -links.inner_load[:, kind] / unit),
                (split_ends, split_columns, -split_loads[:, kind]),
            )
            least, most = links.lower[:, kind] / unit, links.upper[:, kind] / unit
            at_least = Rows.from_terms(0.0, np.inf, len(link), (link, flow, 1.0), (link, link, -least))
            at_most = Rows.from_terms(0.0, np.inf, len(link), (link, flow, -1.0), (link, link, most))
            # Where a bound is 0, the column's own bound says the same.
            rows += [
                conservation.take(np.arange(1, nodes)),
                at_least.take(least != 0),
                at_most.take(most != 0),
            ]
        return rows

    def _absolute_value_rows(self) -> list[Rows]:
        """The estimate is at least the active flow, and at least its negative."""
        if not (count := len(self._signed_links)):
            return []
        row, flow = np.arange(count), self.flow_columns[0][self._signed_links]
        return [
            Rows.from_terms(0.0, np.inf, count, (row, self._absolute_columns, 1.0), (row, flow, sign))
            for sign in (1.0, -1.0)
        ]

    @cached_property
    def _incidence(self) -> Rows:
        """A row for each choice, with a 1 for each of the layout's arcs in it."""
        choice_arcs = self.graph.choice_arcs
        start = np.cumsum([0, *map(len, choice_arcs)])
        index = np.array([arc for each in choice_arcs for arc in each], dtype=np.int64)
        return Rows(start, index, np.ones(len(index)), np.zeros(len(choice_arcs)), np.zeros(len(choice_arcs)))

    def arc_values(self, point: Floats) -> Floats:
        """How much of each of the layout's arcs a point takes."""
        incidence = self._incidence
        values = np.bincount(incidence.index, point[incidence.row], len(self.layout.origin)).astype(float)
        values[self.graph.spur_arcs] = 1.0
        return values

    def choices_with(self, arcs: Ints) -> Flags:
        """The links and splits that hold any of these arcs of the layout."""
        return self._incidence.sum(np.isin(self._incidence.index, arcs).astype(float)) > 0

    def uses(self) -> Rows:
        """For each of the statement's arcs, a sum of choices that, less the row's side, is 1 if it is used.

        A chain takes one choice, so a line that most of them hold is written as 1 less the others.
        """
        incidence, origin, count = self._incidence, self.layout.origin, len(self.layout.statement.arcs)
        holders = Rows.from_terms(0.0, 0.0, count, (origin[incidence.index], incidence.row, 1.0))
        chain = np.r_[self.graph.links.chain, self._split_chain]
        in_chains, chain_of_arc = (chain >= 0).nonzero()[0], np.full(count, -1)
        chain_of_arc[holders.row] = chain[holders.index]
        lines = (chain_of_arc >= 0).nonzero()[0]
        members = Rows.from_terms(1.0, 1.0, self.graph.chain_count, (chain[in_chains], in_chains, 1.0))
        lines = lines[2 * holders.lengths[lines] > members.lengths[chain_of_arc[lines]]]
        whole, side = members.take(chain_of_arc[lines]), np.zeros(count)
        side[np.r_[lines, origin[self.graph.spur_arcs]]] = -1.0
        return Rows.from_terms(
            side, side, count, (holders.row, holders.index, 1.0), (lines[whole.row], whole.index, -1.0)
        )

    def tree(self, point: Floats) -> Ints:
        """The layout's arcs that an integer point takes. They may hold a cycle."""
        return self.layout.tree(self.arc_values(point))

    def point(self, tree: Ints, flow: Floats) -> Floats:
        """The values of all columns for a tree with these flows into its nodes. Its estimates are exact."""
        links, point = self.graph.links, np.zeros(self.width)
        point[: self.choice_count] = self._choices_in(tree)
        carried = flow[self.graph.junctions[links.head]] * point[: len(links.head), None]
        point[self.flow_columns] = carried.T[: self.flow_kinds] / self.flow_unit
        point[self.loss_columns] = (links.loss * (carried**2).sum(axis=1))[self.lossy_links] / self.loss_unit
        point[self._absolute_columns] = np.abs(carried[self._signed_links, 0]) / self.flow_unit
        is_used = point[self.function_links] > 0
        used = self.function_links[is_used]
        values = self.layout.function_values(links.arc[used], carried[used, 0])
        point[self.function_columns[is_used]] = values / self.cost_unit
        return point

    def at_cost(self, point: Floats, cost: float) -> Floats:
        """The point with its estimates changed in proportion, to have this cost if their bounds allow."""
        model, point = self.model, point.copy()
        estimates = np.r_[self.loss_columns, self.function_columns, self._absolute_columns]
        sizes = np.abs(point[estimates])
        if total := model.cost[estimates] @ sizes:
            point[estimates] += (cost - model.objective(point)) / total * sizes
        return model.clip(point)

    def _choices_in(self, tree: Ints) -> Flags:
        incidence, link_chain = self._incidence, self.graph.links.chain
        in_tree = np.zeros(len(self.layout.origin))
        in_tree[tree[1:]] = 1.0
        is_chosen = incidence.sum(in_tree[incidence.index]) == incidence.lengths
        # A chain that carries power through holds all arcs of one of its splits too.
        is_through = np.isin(self._split_chain, link_chain[is_chosen[: len(link_chain)]])
        is_chosen[len(link_chain) :] &= ~is_through
        return is_chosen


def compact_model(layout: TreeLayout) -> tuple[TreeMaster, MatrixModel]:
    """The textbook model, which needs no cuts: a flow on each arc, and the loss as a quadratic objective."""
    if layout.has_function.any():
        raise InputError("the method 'compact' cannot hold a Python cost function; use 'callback' or 'loop'")
    master = TreeMaster(layout, uncontracted(layout), with_flows=True, with_loss=False)
    weights = (layout.arcs.loss * master.flow_unit**2).tolist()
    can_flow = (master.model.lower != 0) | (master.model.upper != 0)
    squares = [
        (column, column, weight)
        for columns in master.flow_columns.tolist()
        for column, weight in zip(columns, weights, strict=True)
        if weight and can_flow[column]
    ]
    return master, _without_cycles(layout, replace(master.model, extras=Extras(squares)))


def _without_cycles(layout: TreeLayout, model: MatrixModel) -> MatrixModel:
    """Loads rule out a cycle unless they add up to 0 on it. Where they may, one more flow does it instead.

    That flow brings one unit from the source to each node that could lie on such a cycle.
    """
    load, tail, head = layout.load[:, 0], layout.arcs.tail, layout.arcs.head
    nodes, arc = len(load), np.arange(len(tail))
    needs_unit = np.ones(nodes, bool) if layout.has_negative_load else load <= _NEGLIGIBLE_LOAD * load.sum()
    needs_unit[0] = False
    among = needs_unit[tail] & needs_unit[head]
    if _is_forest(nodes, tail[among], head[among]):
        return model
    need, flow, zeros = needs_unit.astype(float), model.width + arc, np.zeros(len(arc))
    model = model.beside(MatrixModel(zeros, np.full(len(arc), need.sum()), np.zeros(len(arc), bool), zeros))
    conservation = Rows.from_terms(need, need, nodes, (head, flow, 1.0), (tail, flow, -1.0))
    only_on_the_tree = Rows.from_terms(0.0, np.inf, len(arc), (arc, flow, -1.0), (arc, arc, need.sum()))
    rows = [model.rows, conservation.take(np.arange(1, nodes)), only_on_the_tree]
    return replace(model, rows=Rows.stack(rows))


def _is_forest(nodes: int, tail: Ints, head: Ints) -> bool:
    """Arcs between the same two nodes count as one edge."""
    edges = len(np.unique(_edge_keys(nodes, tail, head)))
    return bool(edges + component_labels(nodes, tail, head).max() + 1 == nodes)


def _edge_keys(nodes: int, tail: Ints, head: Ints) -> Ints:
    """One number for all arcs between the same two nodes, in either direction."""
    return np.minimum(tail, head) * nodes + np.maximum(tail, head)


def with_used_columns(model: MatrixModel, layout: TreeLayout) -> MatrixModel:
    """Append a binary for each of the statement's arcs, whichever way it is used, for other rows to refer to.

    ``model`` must be uncontracted, so that its first columns are the layout's arcs.
    """
    count, origin = len(layout.statement.arcs), layout.origin
    row = np.arange(count)
    sums = Rows.from_terms(
        0.0, 0.0, count, (origin, np.arange(len(origin)), 1.0), (row, model.width + row, -1.0)
    )
    wider = model.beside(binaries(count))
    return replace(wider, rows=Rows.stack([wider.rows, sums]))


def with_used_values(point: Floats, layout: TreeLayout) -> Floats:
    """Append the values of the columns that ``with_used_columns`` adds."""
    return np.r_[point, np.bincount(layout.origin, point[: len(layout.origin)], len(layout.statement.arcs))]
