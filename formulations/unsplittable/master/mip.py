"""The master for a MIP solver.

A demand has a binary for each admissible path where those are few, and otherwise one for each arc.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, MatrixModel, Rows, checkpoint
from mipcallbacks.toolkit.graph import Paths, enumerate_paths, shortest_paths

from ..cuts.separator import ArcCuts
from ..domain import ArcDomain
from .columns import CutFinder, MasterColumns

_PATHS_PER_ARC = 1.5
"""Paths are listed up to this many times a demand's arcs, since arcs also need a row for each node."""
_MAX_HOPS = 5_000_000
"""Listing sets room aside for each path to pass every node."""


def list_choices(
    domain: ArcDomain, lengths: Floats, limits: Floats, kept: Paths | None
) -> tuple[Paths, Flags]:
    """The choices that cover each demand's paths shorter than its limit, and the routing ``kept``.

    Also returns which choices are single arcs, of demands that have too many such paths to list.
    """
    rejection, demands, choices, is_arc = [domain.data.arcs], list[int](), list[list[int]](), list[bool]()
    lengths = np.where(domain.allowed, lengths, np.inf)
    for k in range(len(domain.allowed)):
        checkpoint()
        listed = _short_paths(domain, k, lengths[k, :-1], limits[k])
        arcs = [[arc] for arc in domain.allowed[k, :-1].nonzero()[0].tolist()] if listed is None else []
        paths = listed or []
        if lengths[k, -1] < limits[k]:
            paths.append(rejection)
        if kept is not None:
            own = kept.arcs[kept.start[k] : kept.start[k + 1]].tolist()
            if own not in paths and (listed is not None or own == rejection):
                paths.append(own)
        choices += arcs + paths
        is_arc += [True] * len(arcs) + [False] * len(paths)
        demands += [k] * (len(arcs) + len(paths))
    return Paths.of(demands, choices), np.array(is_arc, bool)


def _short_paths(domain: ArcDomain, demand: int, lengths: Floats, limit: float) -> list[list[int]] | None:
    """The demand's paths that are shorter than the limit; None if they are too many."""
    data = domain.data
    source, target, _, _ = data.demands[demand].tolist()
    onward = shortest_paths(data.backwards, lengths, np.array([target]))[0][0]
    most = min(int(_PATHS_PER_ARC * domain.allowed[demand, :-1].sum()), _MAX_HOPS // data.graph.nodes)
    start, arcs = enumerate_paths(data.graph, source, target, lengths, onward, limit, most)
    if not len(start):
        return None
    return [path.tolist() for path in np.split(arcs, start[1:])[:-1]]


class UnsplittableMaster:
    """Flow conservation and loads over the choices. Only cuts bound the arcs' costs.

    Args:
        columns: Those before the choices.
        choices: A demand with only one path among them is fixed to it, and gets no column.
        is_arc: Which choices are single arcs.
        first_cuts: Rows that the model starts with.
        kept: These demands get a column even for an only path.
    """

    def __init__(
        self,
        columns: MasterColumns,
        choices: Paths,
        is_arc: Flags,
        first_cuts: ArcCuts | None,
        kept: Sequence[int] = (),
    ) -> None:
        self.columns, self.data, self._first_cuts = columns, columns.data, first_cuts
        self.domain = ArcDomain(self.data, self.data.uses(choices) > 0)
        is_fixed = (
            (np.bincount(choices.demand)[choices.demand] == 1) & ~is_arc & ~np.isin(choices.demand, kept)
        )
        self.fixed_uses = self.data.uses(choices, is_fixed.astype(float))
        self.choices, self.is_arc = choices.take((~is_fixed).nonzero()[0]), is_arc[~is_fixed]
        self.owner = self.choices.owner
        self.is_binary = self.data.is_whole[self.choices.demand]
        """By choice, as is ``is_absence``, which only ``VaryingMaster`` sets."""
        self.is_absence = np.zeros(len(self.is_arc), bool)

    @cached_property
    def model(self) -> MatrixModel:
        """Its objective is in the problem's own units."""
        columns, data = self.columns, self.data
        rows = [self._load_rows(), self._conservation_rows()]
        if self._first_cuts is not None:
            rows.append(columns.rows(self._first_cuts.with_fixed(self.fixed_uses), self.choices))
        cost = np.r_[columns.cost * columns.unit, columns.penalties(self.choices)]
        offset = float(data.idle_cost.sum() + data.penalty @ self.fixed_uses[:, -1])
        upper = np.r_[columns.upper, np.ones(len(self.is_arc))]
        is_binary = np.r_[np.zeros(columns.first_choice, bool), self.is_binary]
        return MatrixModel(np.zeros(len(cost)), upper, is_binary, cost, Rows.stack(rows), offset)

    def _load_rows(self) -> Rows:
        columns, arcs = self.columns, np.arange(self.data.arcs)
        choice, arc, value = columns.load_entries(self.choices)
        fixed = (self.data.amount @ self.fixed_uses)[:-1] / columns.load_units
        terms = (arcs, len(arcs) + arcs, 1.0), (arc, columns.first_choice + choice, -value)
        return Rows.from_terms(fixed, fixed, len(arcs), *terms)

    def _conservation_rows(self) -> Rows:
        """One unit leaves each source. A whole path goes straight to the target, whose row is left out."""
        choices, graph, demands = self.choices, self.data.graph, self.data.demands
        source, target = demands["source"][choices.demand], demands["target"][choices.demand]
        tail, head, arcs = source.copy(), target.copy(), choices.arcs[choices.start[:-1]][self.is_arc]
        tail[self.is_arc], head[self.is_arc] = graph.tail[arcs], graph.head[arcs]
        inner, column = head != target, self.columns.first_choice + np.arange(len(tail))
        ends = np.r_[tail, head[inner]] + graph.nodes * np.r_[choices.demand, choices.demand[inner]]
        places, row = np.unique(ends, return_inverse=True)
        supply = (places % graph.nodes == demands["source"][places // graph.nodes]).astype(float)
        sign = np.repeat([1.0, -1.0], [len(tail), inner.sum()])
        return Rows.from_entries(row, np.r_[column, column[inner]], sign, supply, supply)

    def separate(self, find: CutFinder, point: Floats) -> Rows:
        """The rows of the cuts that ``find`` gives at this point."""
        return self.columns.separate(find, point, self.uses(point), self.fixed_uses, self.choices)

    def uses(self, point: Floats) -> Floats:
        """By demand and arc, with those of the fixed demands."""
        most = self.data.max_use
        share = point[self.columns.first_choice :].clip(0, most[self.choices.demand])
        return (self.fixed_uses + self.data.uses(self.choices, share)).clip(max=most[:, None])

    def routing(self, point: Floats) -> Paths:
        """Of an integral point, without any cycles."""
        return self.domain.cheapest(np.where(self.uses(point) > 0.5, 1.0, np.inf))[1]

    def point(self, routing: Paths) -> Floats | None:
        """The routing as values of the columns; None if the master lacks one of its paths."""
        return self.point_of(self.data.uses(routing))

    def point_of(self, uses: Floats) -> Floats | None:
        """The same, from the routing's uses."""
        point = np.r_[self.columns.values(uses), self._is_chosen(uses)]
        return point if (self.uses(point) == uses).all() else None

    def _is_chosen(self, uses: Floats) -> Flags:
        """By choice, whether its demand uses all its arcs."""
        is_unused = 1 - uses[self.choices.demand[self.owner], self.choices.arcs]
        return np.bincount(self.owner, is_unused, len(self.is_arc)) == 0

    def cycle_cuts(self, point: Floats) -> Rows:
        """Σ x ≤ |S| − 1 over the arcs S that a demand takes beside its path at an integral point.

        They hold a cycle, so no simple path has them all.
        """
        first = self.columns.first_choice
        chosen = (self.is_arc & self.is_binary & (point[first:] > 0.5)).nonzero()[0]
        demand, arc = self.choices.demand[chosen], self.choices.arcs[self.choices.start[chosen]]
        is_spare = self.data.uses(self.routing(point))[demand, arc] == 0
        demands, row = np.unique(demand[is_spare], return_inverse=True)
        upper = np.bincount(row, minlength=len(demands)) - 1.0
        return Rows.from_entries(row, first + chosen[is_spare], np.ones(len(row)), -np.inf, upper)
