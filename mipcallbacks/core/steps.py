"""The plugins that act once, before the tree: a user's own reductions, and preferred settings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .containers.kinds import reusable
from .errors import InputError
from .plugins import Lazy, Plugin, WarmUp
from .presolve import SAME_RATIO, BlockPresolve, Locks
from .variables import VariableGroup

_SET_BY_THE_SOLVE = {
    "gurobi": "timelimit mipgap mipgapabs cutoff feasibilitytol intfeastol",
    "cplex": "timelimit mipgap absmipgap uppercutoff lowercutoff feasibility integrality",
    "scip": "limits/time limits/gap limits/absgap numerics/feastol",
}
"""These say what counts as solved, which is for the user to decide. Of CPLEX's names, the last part."""


class PresolveView:
    """What a model says about a ``Presolve`` plugin's variables when the solve starts.

    Each attribute has a number for each variable, in the form in which the variables were given.

    Attributes:
        lower: Their lower bounds.
        upper: Their upper bounds.
        cost: Their objective coefficients, with the signs turned if the model maximises.
    """

    def __init__(self, group: VariableGroup, locks: Locks) -> None:
        self._group, self._rows, model = group, locks.rows, locks.whole
        self._position = locks.columns.searchsorted(group.columns)
        self.lower, self.upper = group.values(model.lower), group.values(model.upper)
        self.cost = group.values(model.sign * model.cost)
        self._width = len(locks.columns)

    def allows(self, change: Any) -> bool:
        """Whether every solution that is changed like this still keeps all rows, and is no worse.

        Bounds and integrality are for the caller to keep. The answer is False if the change touches a
        variable of a non-linear term, or of a ``Lazy`` plugin that the ``Presolve`` does not know.

        Args:
            change: What is added to each variable. Keys that a mapping leaves out count as 0.

        Raises:
            InputError: A key is unknown, or the values do not fit the variables.
        """
        step = np.bincount(self._position, self._group.flatten(change), self._width)
        terms = self._rows.value * step[self._rows.index]
        return bool((self._rows.sum(terms) <= SAME_RATIO * self._rows.sum(np.abs(terms))).all())


@dataclass(frozen=True, eq=False)
class Presolve:
    """A step before the tree that tightens bounds and adds rows, in a copy of the model.

    Unlike cuts, its rows may remove feasible solutions, as long as one optimum stays. The step is left out
    where the model cannot be copied, so the model must be right without it.

    Args:
        variables: A mapping, Series, DataFrame, sequence or matrix of the model's variables.
        reduce: Takes a ``PresolveView``, and gives rows as a separator does. A row on one variable becomes a
            bound.
        knows: The ``Lazy`` plugins whose rows its argument takes into account.
        name: Its key in the statistics; by default the function's name.

    Raises:
        InputError: ``reduce`` is no function, or ``knows`` holds something other than ``Lazy`` plugins.
    """

    variables: Any
    reduce: Callable[[PresolveView], Any]
    _: KW_ONLY
    knows: Sequence[Lazy] = ()
    name: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.reduce):
            given = type(self.reduce).__name__
            raise InputError(f"Presolve takes the variables and then a function, not {given}")
        knows = tuple(self.knows) if isinstance(self.knows, Iterable) else (self.knows,)
        if others := [each for each in knows if not isinstance(each, Lazy)]:
            raise InputError(f"Presolve.knows takes Lazy plugins, not {type(others[0]).__name__}")
        vars(self).update(variables=reusable(self.variables), knows=knows)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prefer:
    """The settings under which other plugins work best. Whatever the user has set wins.

    The parameters go to a copy of the model, and are left out where it cannot be copied.

    Args:
        gurobi: Parameters by name, such as ``{"MIPFocus": 1}``.
        cplex: Likewise, such as ``{"emphasis.mip": 1}``.
        scip: Likewise, such as ``{"separating/maxrounds": 1}``. ``presolve``, ``heuristics`` and
            ``separating`` take SCIP's emphasis as a word, such as ``"fast"``.
        warm_up: True or a ``WarmUp`` to ask for one.

    Raises:
        InputError: The parameters are no mapping, or one is a time limit, gap, cutoff or tolerance.
    """

    gurobi: Mapping[str, Any] = field(default_factory=dict)
    cplex: Mapping[str, Any] = field(default_factory=dict)
    scip: Mapping[str, Any] = field(default_factory=dict)
    warm_up: WarmUp | bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.warm_up, bool | WarmUp):
            raise InputError(f"Prefer.warm_up must be True, False or a WarmUp, not {self.warm_up!r}")
        for solver, refused in _SET_BY_THE_SOLVE.items():
            parameters = getattr(self, solver)
            if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
                raise InputError(f"Prefer.{solver} must map the names of parameters to values")
            for name in parameters:
                if name.lower().replace("_", "").rpartition(".")[2] in refused.split():
                    raise InputError(f"a plugin cannot prefer {name!r}; set it on the model or in mc.solve")

    @property
    def tuning(self) -> dict[str, dict[str, Any]]:
        """The parameters by solver, for those that have any."""
        return {solver: dict(given) for solver in _SET_BY_THE_SOLVE if (given := getattr(self, solver))}


Step = Presolve | Prefer | BlockPresolve
AnyPlugin = Plugin | Step
