"""One model from the user's model and hand-given blocks, with the role of each variable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mipcallbacks.backends import catalogue
from mipcallbacks.backends.base import Backend
from mipcallbacks.core.arrays import Flags, Ints
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.labels.arrangement import members
from mipcallbacks.core.model import Extras, MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup, column_numbers

from ..given import Oracle, Scenario
from .links import paired


@dataclass(frozen=True, eq=False)
class Assembly:
    model: MatrixModel
    user_model: Backend | None
    lookup: ColumnLookup
    scenario_lookups: dict[Scenario, ColumnLookup]
    is_master: Flags
    given_block: Ints
    """The position of the hand-given set that holds each column, or -1."""
    oracles: list[Oracle]


def assemble(source: Any, master: Any, blocks: Sequence[Any]) -> Assembly:
    user_model = None if isinstance(source, MatrixModel) else catalogue.wrap(source)
    model = source if user_model is None else _read(user_model)
    lookup = column_numbers(model.width) if user_model is None else user_model.lookup()
    given_block = np.full(model.width, -1)
    for position, block in enumerate(blocks):
        if not isinstance(block, Scenario | Oracle):
            columns = columns_of(block, lookup)
            if (taken := columns[given_block[columns] >= 0]).size:
                raise InputError(f"{model.name(taken[0])} is in two blocks; list it in master")
            given_block[columns] = position

    is_master = given_block < 0 if blocks else model.integer.copy()
    if master is not None:
        is_master = np.zeros(model.width, dtype=bool)
        is_master[columns_of(master, lookup)] = True
        if (both := (is_master & (given_block >= 0)).nonzero()[0]).size:
            raise InputError(f"{model.name(both[0])} is in the master and in a block")

    if user_model is not None:
        _place_slacks(model.rows, user_model.slack_columns(), is_master, given_block)

    scenarios = [block for block in blocks if isinstance(block, Scenario)]
    whole, lookups = _with_scenarios(model, lookup, scenarios) if scenarios else (model, {})
    added = whole.width - model.width
    return Assembly(
        whole,
        user_model,
        lookup,
        lookups,
        np.r_[is_master, np.zeros(added, dtype=bool)],
        np.r_[given_block, np.full(added, -1)],
        [block for block in blocks if isinstance(block, Oracle)],
    )


def _place_slacks(rows: Rows, slacks: Ints, is_master: Flags, given_block: Ints) -> None:
    """A variable that the solver has made for a row goes where the rest of that row is."""
    is_slack = np.isin(rows.index, slacks)
    is_in_a_block = ~is_slack & ~is_master[rows.index]
    has_block = rows.sum(1.0 * is_in_a_block) > 0
    block = rows.largest(np.where(is_in_a_block, given_block[rows.index] + 1.0, 0.0)).astype(np.int64) - 1
    column, row = rows.index[is_slack], rows.row[is_slack]
    is_master[column], given_block[column] = ~has_block[row], block[row]


def columns_of(variables: Any, lookup: ColumnLookup) -> Ints:
    """Of any collection of variables, or of such collections."""
    return lookup(list(members(variables)))


def _read(backend: Backend) -> MatrixModel:
    model = replace(backend.read(), names=backend.variable_names())
    obstacles = model.extras.unread + ["a callback of its own"] * (backend.callback is not None)
    if obstacles:
        raise InputError(f"the model cannot be decomposed: it has {', '.join(obstacles)}")
    return model


def _with_scenarios(
    first: MatrixModel, lookup: ColumnLookup, scenarios: list[Scenario]
) -> tuple[MatrixModel, dict[Scenario, ColumnLookup]]:
    stages, kept, rows = [first], [np.ones(first.width, dtype=bool)], [first.rows]
    extras = Extras(list(first.extras.objective), list(first.extras.constraints))
    costs, offset, width = [first.cost.copy()], first.offset, first.width
    names, lookups = list(first.names or [""] * width), {}
    for number, scenario in enumerate(scenarios, 1):
        try:
            stage, stage_lookup, place = _placed(scenario, first, lookup, width)
        except InputError as error:
            raise InputError(f"scenario {number}: {error}") from None
        is_own, weight = place >= width, scenario.probability
        np.add.at(costs[0], place[~is_own], weight * stage.cost[~is_own])
        own, more = stage.rows, stage.extras.on(place)
        rows.append(Rows.from_entries(own.row, place[own.index], own.value, own.lower, own.upper))
        extras.objective += [(i, j, weight * value) for i, j, value in more.objective]
        extras.constraints += more.constraints
        stages.append(stage)
        kept.append(is_own)
        costs.append(weight * stage.cost[is_own])
        names += [f"{stage.names[j] or j} (scenario {number})" for j in is_own.nonzero()[0].tolist()]
        lookups[scenario] = _moved(stage_lookup, place)
        offset, width = offset + weight * stage.offset, width + int(is_own.sum())
    lower, upper, integer = (
        np.concatenate([getattr(stage, name)[own] for stage, own in zip(stages, kept, strict=True)])
        for name in ("lower", "upper", "integer")
    )
    whole = MatrixModel(
        lower, upper, integer, np.concatenate(costs), Rows.stack(rows), offset, first.maximise, extras, names
    )
    return whole, lookups


def _placed(
    scenario: Scenario, first: MatrixModel, lookup: ColumnLookup, width: int
) -> tuple[MatrixModel, ColumnLookup, Ints]:
    """The scenario's model and lookup, and the place of each of its columns in the whole."""
    backend = catalogue.wrap(scenario.model)
    stage, stage_lookup = _read(backend), backend.lookup()
    if stage.maximise != first.maximise and (stage.cost.any() or stage.extras.objective):
        raise InputError("its objective has the opposite sense of the first stage's")
    place = np.full(stage.width, -1)
    for user_model, ours in scenario.link:
        firsts, seconds = paired(user_model, ours)
        partners, stand_ins = lookup(firsts), stage_lookup(seconds)
        if (place[stand_ins] >= 0).any() or len(np.unique(stand_ins)) < len(stand_ins):
            raise InputError("a stand-in is linked twice")
        place[stand_ins] = partners
    is_own = place < 0
    place[is_own] = width + np.arange(is_own.sum())
    return stage, stage_lookup, place


def _moved(lookup: ColumnLookup, place: Ints) -> ColumnLookup:
    return lambda variables: place[lookup(variables)]
