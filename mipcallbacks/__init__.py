"""Branch-and-cut plugins for Gurobi, CPLEX and SCIP."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import cuts
from .campaigns.campaign import Campaign, DisagreementError
from .campaigns.compare import compare
from .core.bulk import Cuts
from .core.context import CallbackContext
from .core.cut import Cut
from .core.errors import InputError, LicenceLimitError, SolverError
from .core.plugins import Heuristic, Lazy, Schedule, UserCuts, WarmUp
from .core.result import Progress, Result, Status
from .core.steps import Prefer, Presolve, PresolveView
from .cuts.checker import InvalidCutError, check_cuts
from .decomposition.user_subproblems import Oracle, Scenario

if TYPE_CHECKING:
    from .backends.layers.arrays import ArrayModel
    from .decomposition.benders import benders
    from .engine.solve import solve

__version__ = "0.1.0"

__all__ = [
    "ArrayModel",
    "CallbackContext",
    "Campaign",
    "Cut",
    "Cuts",
    "DisagreementError",
    "Heuristic",
    "InputError",
    "InvalidCutError",
    "Lazy",
    "LicenceLimitError",
    "Oracle",
    "Prefer",
    "Presolve",
    "PresolveView",
    "Progress",
    "Result",
    "Scenario",
    "Schedule",
    "SolverError",
    "Status",
    "UserCuts",
    "WarmUp",
    "benders",
    "check_cuts",
    "compare",
    "cuts",
    "solve",
]

_IMPORTED_ON_FIRST_USE = {
    "ArrayModel": ".backends.layers.arrays",
    "benders": ".decomposition.benders",
    "solve": ".engine.solve",
}
"""These load HiGHS and SciPy, for which ``mipcallbacks --help`` should not wait."""


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_IMPORTED_ON_FIRST_USE[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
