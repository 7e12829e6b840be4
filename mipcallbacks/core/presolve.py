"""A step before the tree, in which a formulation fits itself to the model that it has been added to.

A formulation's reductions keep one optimum, so they hold only if the user's rows and objective allow them.
Those are known only when the solve starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Flags, Floats
from .model import MatrixModel
from .plugins import Plugin, WarmUp
from .rows import Rows


@dataclass(frozen=True)
class Locks:
    """How the rest of a model bears on some of its variables, which count by position.

    Each of ``rows`` is a sum that the model wants small: one side of a row, a bound that the user has
    tightened, or the objective. A change that raises none of them keeps a solution feasible and no dearer.

    Attributes:
        rows: With only the terms on these variables. The upper side is the row's own where it has no other
            terms, and NaN where it has, as for the objective.
        cost: The variables' costs, as those of a minimisation.
    """

    rows: Rows
    cost: Floats

    @property
    def can_rise(self) -> Flags:
        """Whether raising each variable never hurts."""
        return np.bincount(self.rows.index[self.rows.value > 0], minlength=len(self.cost)) == 0

    @property
    def can_fall(self) -> Flags:
        """Whether lowering each variable never hurts."""
        return np.bincount(self.rows.index[self.rows.value < 0], minlength=len(self.cost)) == 0


@dataclass(frozen=True)
class Presolved:
    """What a formulation is to be solved as. Some optimum of the whole model must survive in it.

    Attributes:
        model: The step's variables and then any new ones. Bounds are tightened to its own, and its rows are
            added. Its objective is minimised and takes the place of ``Locks.cost``; at every feasible point
            the two must agree.
        plugins: Makes the plugins that take over, given the column of each of those variables.
        tuning: By solver, preferred parameters. One that the user has set wins.
        warm_up: Preferred, if the user has not chosen.
    """

    model: MatrixModel
    plugins: Callable[[Any], list[Plugin]]
    tuning: dict[str, dict[str, Any]] = field(default_factory=dict)
    warm_up: WarmUp | bool = False


@dataclass(frozen=True, eq=False)
class Presolve:
    """Stands among a block's plugins. Where it cannot run, the plugins that it ``replaces`` do the work.

    Attributes:
        variables: A list of the model's variables.
        part: Their bounds, types and own rows, as they were added.
        prepare: Takes the ``Locks`` and the engine's ``Context``.
        replaces: It runs only if all of these are in the solve too.
        name: Its key in the statistics.
    """

    variables: Sequence[Any]
    part: MatrixModel
    prepare: Callable[[Locks, Any], Presolved]
    replaces: Sequence[Plugin]
    name: str = "presolve"
    schedule = None
