"""The periods' masters side by side, with the rows that tie them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np

from formulations.tree_design.compact import compact
from formulations.tree_design.layout import Layout
from formulations.tree_design.master import Master
from formulations.tree_design.plugins import EXCHANGE, Formulation
from formulations.tree_design.reductions import can_carry, without_impossible_arcs
from formulations.tree_design.used_arcs import with_used_columns, with_used_values
from mipcallbacks.toolkit import Extras, Floats, Heuristic, Ints, MatrixModel, Plugin, Rows, checkpoint

from .statement import Statement


class Horizon:
    """The columns are each period's, then by period and arc whether it is built, and whether switched."""

    def __init__(
        self,
        statement: Statement,
        layouts: Sequence[Layout],
        *,
        whole: bool = False,
        starts: Sequence[Ints | None] = (),
        deadline: float = np.inf,
    ) -> None:
        """``whole`` gives the compact model, which needs no plugins.

        The search for first trees runs from ``starts``, in the arcs of ``layouts``, until ``deadline``.
        """
        self._formulations, pairs = list[Formulation](), list[tuple[Master, MatrixModel]]()
        for each, start in zip_longest(layouts, starts):
            checkpoint()
            if whole:
                pairs.append(compact(each.keeping(can_carry(each))))
                continue
            reduced = without_impossible_arcs(each)
            own = Formulation(
                reduced, contract=False, start=reduced.translated(each, start), deadline=deadline
            )
            self._formulations.append(own)
            pairs.append((own.master, own.model))
        self.masters = [master for master, _ in pairs]
        self.layouts = [master.layout for master in self.masters]
        self._discount = (1 + statement.discount_rate) ** -np.arange(len(layouts), dtype=float)
        parts = [
            _discounted(with_used_columns(model, master.layout), factor)
            for (master, model), factor in zip(pairs, self._discount, strict=True)
        ]
        ends = np.cumsum([0, *(part.width for part in parts)]).tolist()
        self._columns = [slice(*pair) for pair in pairwise(ends)]
        self._build, self._switch = np.array(statement.build_cost), np.array(statement.switching_cost)
        self._closed = np.array(statement.closed, dtype=float)
        self.used = np.array(ends[1:])[:, None] + np.arange(-len(self._build), 0)
        """The columns, by period and arc."""
        self.model = self._tied(_side_by_side(parts))

    def _tied(self, model: MatrixModel) -> MatrixModel:
        """What is built stays built, so each period pays what building it a period later would save."""
        new, switchable = self.used[:, self._build > 0], self.used[:, self._switch > 0]
        built = model.width + np.arange(new.size).reshape(new.shape)
        switched = model.width + new.size + np.arange(switchable.size).reshape(switchable.shape)
        interest = self._discount - np.r_[self._discount[1:], 0.0]
        cost = np.r_[
            np.outer(interest, self._build[self._build > 0]).ravel(),
            np.outer(self._discount, self._switch[self._switch > 0]).ravel(),
        ]
        rows = [
            _at_least(0.0, (built, 1.0), (new, -1.0)),
            _at_least(0.0, (built[1:], 1.0), (built[:-1], -1.0)),
        ]
        for sign in (1.0, -1.0):
            rows.append(
                _at_least(sign * self._closed[self._switch > 0], (switched[0], 1.0), (switchable[0], sign))
            )
            rows.append(_at_least(0.0, (switched[1:], 1.0), (switchable[1:], sign), (switchable[:-1], -sign)))
        model = model.beside(MatrixModel(np.zeros(len(cost)), np.ones(len(cost)), cost < 0, cost))
        return replace(model, rows=Rows.stack([model.rows, *rows]))

    def plugins(self, variables: Any) -> list[Plugin]:
        plugins: list[Plugin] = [
            replace(plugin, name=f"{plugin.name} {period}")
            for period, (formulation, columns) in enumerate(
                zip(self._formulations, self._columns, strict=False), 1
            )
            for plugin in formulation.plugins(variables[columns])
            if not isinstance(plugin, Heuristic)
        ]
        return [*plugins, Heuristic(variables, self._plan, schedule=EXCHANGE, at_start=True, name="exchange")]

    def trees(self, point: Floats) -> list[Ints]:
        return [
            master.tree(point[columns]) for master, columns in zip(self.masters, self._columns, strict=True)
        ]

    def _plan(self, point: Floats) -> Floats | None:
        """From the last period back: the heaviest loads choose the equipment, and earlier ones reuse it."""
        plan, is_built, later = np.zeros(self._columns[-1].stop), point[self.used].max(axis=0) > 0.9, None
        for formulation, columns, used in zip(
            self._formulations[::-1], self._columns[::-1], self.used[::-1], strict=True
        ):
            checkpoint()
            master = formulation.master
            extra = self._build * ~is_built + self._switch * (
                1 - 2 * (self._closed if later is None else later)
            )
            if (
                found := formulation.search(master.arc_values(point[columns]), extra[master.layout.origin])
            ) is None:
                return None
            plan[columns] = with_used_values(master.point(*found[:2]), master.layout)
            later = plan[used]
            is_built |= later > 0
        built = np.maximum.accumulate(plan[self.used], axis=0)[:, self._build > 0]
        switched = np.abs(np.diff(plan[self.used], axis=0, prepend=self._closed[None]))[:, self._switch > 0]
        return np.r_[plan, built.ravel(), switched.ravel()]


def _side_by_side(parts: Sequence[MatrixModel]) -> MatrixModel:
    """By halves, since each join copies both sides."""
    if (half := len(parts) // 2) == 0:
        return parts[0]
    checkpoint()
    return _side_by_side(parts[:half]).beside(_side_by_side(parts[half:]))


def _discounted(model: MatrixModel, factor: float) -> MatrixModel:
    squares = [(i, j, factor * value) for i, j, value in model.extras.objective]
    return replace(model, cost=factor * model.cost, extras=Extras(squares))


def _at_least(side: Floats | float, *terms: tuple[Ints, float]) -> Rows:
    each = np.arange(terms[0][0].size)
    return Rows.from_terms(
        side, np.inf, len(each), *((each, columns.ravel(), value) for columns, value in terms)
    )
