"""The integer master: a binary for each piece, so paths where they are few and arcs where they are not."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, MatrixModel, Rows
from mipcallbacks.toolkit.graph import Paths

from .columns import Columns
from .cuts import Cuts
from .region import Region


class Master:
    def __init__(self, columns: Columns, pieces: Paths, is_arc: Flags, first_cuts: Cuts | None) -> None:
        """A demand with only one way gets no column."""
        self.columns, self.instance, self._first_cuts = columns, columns.instance, first_cuts
        instance = self.instance
        self.region = Region(instance, instance.uses(pieces, np.ones(len(is_arc))) > 0)
        is_fixed = (np.bincount(pieces.demand)[pieces.demand] == 1) & ~is_arc
        self.fixed_uses = instance.uses(pieces, 1.0 * is_fixed)
        self.pieces, self.is_arc = pieces.take((~is_fixed).nonzero()[0]), is_arc[~is_fixed]
        self._owner = self.pieces.owner

    @cached_property
    def model(self) -> MatrixModel:
        columns, instance, count = self.columns, self.instance, len(self.is_arc)
        arcs, (piece, arc, value) = np.arange(instance.arcs), columns.loading(self.pieces)
        base = (instance.amount @ self.fixed_uses)[:-1] / columns.scale
        terms = (arcs, instance.arcs + arcs, 1.0), (arc, columns.first + piece, -value)
        rows = [Rows.from_terms(base, base, len(arcs), *terms), self._conservation()]
        if self._first_cuts is not None:
            rows.append(self.rows(self._first_cuts))
        cost = np.r_[columns.cost * columns.unit, columns.penalties(self.pieces)]
        offset = float(instance.idle.sum() + instance.penalty @ self.fixed_uses[:, -1])
        is_piece = np.arange(len(cost)) >= columns.first
        return MatrixModel(
            0 * cost, np.r_[columns.upper, np.ones(count)], is_piece, cost, Rows.stack(rows), offset
        )

    def _conservation(self) -> Rows:
        """One unit leaves each source. A whole way goes straight to the target, whose row is left out."""
        pieces, graph, demands = self.pieces, self.instance.graph, self.instance.demands
        source, target = demands["source"][pieces.demand], demands["target"][pieces.demand]
        tail, head, arcs = source.copy(), target.copy(), pieces.arcs[pieces.start[:-1]][self.is_arc]
        tail[self.is_arc], head[self.is_arc] = graph.tail[arcs], graph.head[arcs]
        inner, column = head != target, self.columns.first + np.arange(len(tail))
        ends = np.r_[tail, head[inner]] + graph.nodes * np.r_[pieces.demand, pieces.demand[inner]]
        places, row = np.unique(ends, return_inverse=True)
        side = 1.0 * (places % graph.nodes == demands["source"][places // graph.nodes])
        sign = np.repeat([1.0, -1.0], [len(tail), inner.sum()])
        return Rows.from_entries(row, np.r_[column, column[inner]], sign, side, side)

    def rows(self, cuts: Cuts) -> Rows:
        return self.columns.rows(cuts.given(self.fixed_uses), self.pieces)

    def separated(self, find: Callable[[Floats, Floats], Cuts], point: Floats) -> Rows:
        """``find`` takes the uses and the arcs' estimates."""
        return self.columns.separated(find, point, self.uses(point), self.fixed_uses, self.pieces)

    def uses(self, point: Floats) -> Floats:
        return (
            self.fixed_uses + self.instance.uses(self.pieces, point[self.columns.first :].clip(0, 1))
        ).clip(max=1)

    def routing(self, point: Floats) -> Paths:
        """Of a whole point, without any cycles."""
        return self.region.cheapest(np.where(self.uses(point) > 0.5, 1.0, np.inf))[1]

    def point(self, routing: Paths) -> Floats | None:
        """None if the master lacks one of its paths."""
        instance, pieces, columns = self.instance, self.pieces, self.columns
        uses = instance.uses(routing, np.ones(len(routing.demand)))
        missing = np.bincount(
            self._owner, 1 - uses[pieces.demand[self._owner], pieces.arcs], len(self.is_arc)
        )
        point = np.r_[columns.values(uses), missing == 0]
        return point if (self.uses(point) == uses).all() else None

    def cycles(self, point: Floats) -> Rows:
        """The arcs that a demand takes beside its path hold a cycle, so no simple path has them all."""
        chosen = (self.is_arc & (point[self.columns.first :] > 0.5)).nonzero()[0]
        demand, arc = self.pieces.demand[chosen], self.pieces.arcs[self.pieces.start[chosen]]
        routing = self.routing(point)
        is_spare = self.instance.uses(routing, np.ones(len(routing.demand)))[demand, arc] == 0
        demands, row = np.unique(demand[is_spare], return_inverse=True)
        return Rows.from_entries(
            row,
            self.columns.first + chosen[is_spare],
            np.ones(len(row)),
            -np.inf,
            np.bincount(row, minlength=len(demands)) - 1.0,
        )
