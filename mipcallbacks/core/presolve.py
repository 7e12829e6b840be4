"""A step before the tree, in which a formulation fits itself to the model that it has been added to.

A formulation's reductions keep one optimum, so they hold only if the user's rows and objective allow them.
Those are known only when the solve starts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Flags, Floats, Ints
from .model import MatrixModel
from .plugins import Plugin, WarmUp
from .rows import Rows

SAME_RATIO = 1e-12
"""Two coefficients that are one multiple of their costs differ by no more than this after rounding."""


@dataclass(frozen=True)
class Locks:
    """How the rest of a model bears on some of its variables, which count by position.

    Each of ``rows`` is a sum that the model wants small: one side of a row, a bound that the user has
    tightened, or the objective. A change that raises none of them keeps a solution feasible and no dearer.

    Attributes:
        rows: With only the terms on these variables. The upper side is the row's own where it has no other
            terms, and NaN where it has, as for the objective.
        cost: The variables' costs, as those of a minimisation.
        whole: The model in which they stand, with their own rows.
        columns: Theirs in it.
        cost_weights: For each of ``rows``, the multiple of the part's cost that it has on the hidden
            variables. None if anything sees those in another way, so that they cannot be replaced.
        is_all_seen: Whether ``whole`` is linear and no other lazy plugin has a say, so that a point which
            satisfies it and the part's own plugins is a solution.
    """

    rows: Rows
    cost: Floats
    whole: MatrixModel
    columns: Ints
    cost_weights: Floats | None = None
    is_all_seen: bool = False

    @property
    def can_rise(self) -> Flags:
        """Whether raising each variable never hurts."""
        return np.bincount(self.rows.index[self.rows.value > 0], minlength=len(self.cost)) == 0

    @property
    def can_fall(self) -> Flags:
        """Whether lowering each variable never hurts."""
        return np.bincount(self.rows.index[self.rows.value < 0], minlength=len(self.cost)) == 0


GapFor = Callable[[Floats, float], float | None]
"""Takes a solution of a block and its bound so far. Returns how far below that solution's price the bound
may end, or None if the rest of the model bears on the solution so that no bound would prove it optimal."""


@dataclass(frozen=True)
class Alone:
    """How to solve a block by its problem's own method, which may leave nothing for its master to do.

    Attributes:
        prices: By variable of ``Presolved.model``. Their sum at a point is its *price*: the block's cost,
            with whatever the method can take over from the user's objective.
        solve: Minimises the price under the block's rows, and under any of the user's that it can take over.
            Its arguments are the engine's ``Context`` and a ``GapFor``, which it should ask about its better
            solutions. It returns its best solution or None, and a bound on the price, which is infinite if
            nothing is feasible. It returns them even if it is stopped.
        narrowed: Called if the master is needed after all, with the most that the price of an optimum can
            be. It returns tighter bounds and more rows, on the same variables. Its objective is ignored.
        tuning: For the master if it is needed. ``Presolved.tuning`` would also reach the solve of the rest.
    """

    prices: Floats
    solve: Callable[[Any, GapFor], tuple[Floats | None, float]]
    narrowed: Callable[[float], MatrixModel] | None = None
    tuning: dict[str, dict[str, Any]] = field(default_factory=dict)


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
        restore: With this, ``model`` replaces the part and its rows, which needs ``Locks.cost_weights``. It
            has any number of columns in place of the hidden variables, and then the other variables. Its
            objective stands for the cost of the hidden ones, wherever the user's model has that. The function
            turns its solution into values of the hidden variables. It may go on with the next variables, if
            their new values raise none of the ``Locks``.
        alone: Is tried before the master goes to a solver.
    """

    model: MatrixModel
    plugins: Callable[[Any], list[Plugin]]
    tuning: dict[str, dict[str, Any]] = field(default_factory=dict)
    warm_up: WarmUp | bool = False
    restore: Callable[[Floats], Floats] | None = None
    alone: Alone | None = None


@dataclass(frozen=True, eq=False)
class BlockPresolve:
    """Stands among a block's plugins. Where it cannot run, the plugins that it ``replaces`` do the work.

    Attributes:
        variables: A list of the model's variables.
        part: Their bounds, types and own rows, as they were added.
        prepare: Takes the ``Locks`` and the engine's ``Context``. It may decline, with None.
        replaces: It runs only if all of these are in the solve too.
        name: Its key in the statistics.
        hidden: So many of the variables, from the first, are given to the user only within the part's cost.
    """

    variables: Sequence[Any]
    part: MatrixModel
    prepare: Callable[[Locks, Any], Presolved | None]
    replaces: Sequence[Plugin]
    name: str = "presolve"
    hidden: int = 0
    schedule = None
