"""Around the solve of a modelling layer's model: its options and start values before, its solution after."""

from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mipcallbacks.backends.user_model import Layer, LooseLayer
from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.containers.arrangement import members
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.plugins import Heuristic, Plugin, Schedule
from mipcallbacks.core.result import Result, finished, point_of

from .options import Options

_NEVER = Schedule(root_rounds=0, node_rounds=0)


def options_for(layer: Layer, options: Options) -> Options:
    """The user's options, with the model's own for those that were left out."""
    if options.callback is not None:
        raise InputError(
            "callback= needs a model in the solver's own API, since it sees the solver's variables; "
            "for a modelling layer, write it as a plugin"
        )
    own = {name: value for name, value in layer.own_options().items() if getattr(options, name) is None}
    return replace(options, **own)


def variables_of(plugins: Iterable[Any]) -> list[Any]:
    """The collection of each plugin that has one."""
    return [each.variables for each in plugins if hasattr(each, "variables")]


def by_identity(variables: Any) -> dict[int, Any]:
    """The members of a user's collection by ``id``."""
    with suppress(InputError):  # it is raised again where the collection is used, with its owner's name
        return {id(each): each for each in members(variables)}
    return {}


def include_connected(
    layer: LooseLayer,
    collections: Iterable[Any],
    known: Mapping[int, Any] | None = None,
    barred: Container[int] = (),
) -> dict[int, Any]:
    """Give the layer the variables that only these collections have. Returns all that it then has, by ``id``.

    A collection counts if it shares a variable with the model, the ``known`` ones, or another that counts.
    Any other could not bear on the model, and is left to be refused as that of another model.
    """
    found = {id(each): each for each in layer.used_variables()} | dict(known or {})
    waiting, new = list(map(by_identity, collections)), dict[int, Any]()
    while joined := [each for each in waiting if not found or not found.keys().isdisjoint(each)]:
        waiting = [each for each in waiting if found and found.keys().isdisjoint(each)]
        for each in joined:
            new |= {key: variable for key, variable in each.items() if key not in found and key not in barred}
        found |= new
    if new:
        layer.include(new.values())
    return found


def start_plugins(start: Floats, model: MatrixModel) -> list[Plugin]:
    """Start values as heuristics on column numbers, so that they are completed and checked as any proposal.

    The integers' values are also tried by themselves, since the others are often mere placeholders.
    """
    is_free = (model.lower < model.upper)[: len(start)]
    is_given = np.isfinite(start) & is_free
    is_integer = is_given & model.integer[: len(start)]
    plugins: list[Plugin] = []
    if is_integer.any() or (is_given.any() and np.array_equal(is_given, is_free)):
        plugins.append(_proposing(start, is_given, "start"))
    if is_integer.any() and not np.array_equal(is_given, is_integer):
        plugins.append(_proposing(start, is_integer, "start's integers"))
    return plugins


def _proposing(start: Floats, is_taken: Flags, name: str) -> Heuristic:
    columns, values = is_taken.nonzero()[0], start[is_taken]
    return Heuristic(columns, lambda _: values, schedule=_NEVER, repair=False, at_start=True, name=name)


def written_back(layer: Layer, result: Result, started: float) -> Result:
    """Show the result in the layer's model. Returns it with the time that this took."""
    point = point_of(result)
    layer.write_back(result, None if point is None else point[: layer.width])
    return finished(result, started)
