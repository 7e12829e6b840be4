"""The blocks that have been added to a user's model, and the mistakes with them that a solve refuses."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mipcallbacks.backends.user_model import BLOCKS_ATTRIBUTE
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.certificates import Box
from mipcallbacks.core.containers.dialects import Dialect, dialect_of
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.plugins import Lazy
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.variables import ColumnLookup, VariableGroup

_ROUNDING = 1e-9
"""By which a coefficient may change on its way through a solver."""
_by_identity: dict[int, list["AddedBlock"]] = {}
"""For PySCIPOpt, whose models take no attributes. Its variables do not keep their model alive."""


@dataclass(eq=False)
class AddedBlock:
    """What a solve has to know of one ``add_to``."""

    first_name: str
    """Of its first variable."""
    variables: list[Any]
    cost: Floats
    """The terms that went into the objective, which may be none."""
    was_maximising: bool
    lazy_variables: list[Any] = field(default_factory=list)
    """Those of each of its ``Lazy`` plugins. Without these plugins, its rows allow too much."""
    amount_variables: list[Any] = field(default_factory=list)
    amounts: Rows = NO_ROWS
    """The user's expressions over those variables, each between the values that their bounds then allowed."""


def _holder(model: Any) -> Any:
    return (dialect_of(model) or Dialect).holder(model)


def _recorded(model: Any) -> list[AddedBlock] | None:
    return getattr(_holder(model), BLOCKS_ATTRIBUTE, _by_identity.get(id(model)))


def blocks_in(model: Any) -> list[AddedBlock]:
    """Those of a user's model. Append to the list to add one."""
    blocks = _recorded(model)
    if blocks is None:
        blocks = []
        try:
            setattr(_holder(model), BLOCKS_ATTRIBUTE, blocks)
        except AttributeError:
            _by_identity[id(model)] = blocks
            weakref.finalize(model, _by_identity.pop, id(model))
    return blocks


def _present(native: Any, lookup: ColumnLookup) -> Iterator[tuple[AddedBlock, Ints, Ints]]:
    """Each block that is still in the model, with its columns and those of the user's in its amounts."""
    models = [native, *(dialect_of(native) or Dialect).inner_models(native)]
    for block in [each for model in models for each in _recorded(model) or ()]:
        with suppress(InputError):  # the user has taken it out of the model again
            yield block, lookup(block.variables), lookup(block.amount_variables)


def columns_of_blocks(native: Any, lookup: ColumnLookup) -> tuple[list[int], list[int]]:
    """Those of all the model's blocks, and those of the user's variables in their amounts."""
    present = list(_present(native, lookup))
    return [j for _, own, _ in present for j in own], [j for _, _, theirs in present for j in theirs]


def has_lazy_block(native: Any, lookup: ColumnLookup) -> bool:
    """Whether the model's rows allow too much without some block's plugins."""
    return any(block.lazy_variables for block, _, _ in _present(native, lookup))


def require_intact_blocks(
    native: Any,
    model: MatrixModel,
    lookup: ColumnLookup,
    plugins: Sequence[Any],
    call: str = "mc.solve(model, block.plugins)",
) -> None:
    """Raise ``InputError`` if a block's plugins are missing, or the model has changed against it.

    ``call`` is the cure for the first.
    """
    lazy = [each.variables for each in plugins if isinstance(each, Lazy)]
    for block, columns, theirs in _present(native, lookup):
        has_turned = model.maximise != block.was_maximising and block.cost.any()
        is_given = not block.lazy_variables or any(
            own is each for own in block.lazy_variables for each in lazy
        )
        which = f"the block whose first variable is {block.first_name!r}"
        if has_turned and np.allclose(model.cost[columns], block.cost, rtol=_ROUNDING, atol=0):
            raise InputError(
                f"the objective's sense has changed since add_to, so it now rewards the cost of {which}; "
                "set the sense first, or pass objective=False and use block.cost"
            )
        if not is_given and not _has_same_columns(block.lazy_variables, lazy, lookup):
            raise InputError(f"{which} is not solved without its plugins: call {call}")
        if _has_grown(block.amounts.on(theirs), model):
            raise InputError(
                f"an amount of {which} has wider bounds than at add_to, which sized the block for them; "
                "set the widest bounds before add_to, and tighten them afterwards"
            )


def _has_grown(amounts: Rows, model: MatrixModel) -> bool:
    box, terms = Box(*model.whole_bounds), (amounts.index, amounts.value)
    least, most = amounts.sum(box.least(*terms)), amounts.sum(box.most(*terms))
    is_lower = (least < amounts.lower) & ~np.isclose(least, amounts.lower, rtol=_ROUNDING, atol=0)
    is_higher = (most > amounts.upper) & ~np.isclose(most, amounts.upper, rtol=_ROUNDING, atol=0)
    return bool((is_lower | is_higher).any())


def _has_same_columns(own: list[Any], given: list[Any], lookup: ColumnLookup) -> bool:
    """For a user who has wrapped a block's separator in a plugin of their own."""
    wanted = {VariableGroup(each, lookup).columns.tobytes() for each in own}
    return any(VariableGroup(each, lookup).columns.tobytes() in wanted for each in given)
