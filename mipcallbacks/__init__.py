"""Branch-and-cut plugins for Gurobi, CPLEX and SCIP."""

from . import cuts
from .campaigns.campaign import Campaign, DisagreementError
from .campaigns.entry import compare
from .checker import InvalidCutError, check_cuts
from .cut import Cut
from .decomposition.entry import benders
from .decomposition.given import Oracle, Scenario
from .engine import solve
from .errors import InputError, LicenceLimitError, SolverError
from .plugins import Heuristic, Lazy, Schedule, UserCuts, WarmUp
from .result import Progress, Result, Status

__all__ = [
    "Campaign",
    "Cut",
    "DisagreementError",
    "Heuristic",
    "InputError",
    "InvalidCutError",
    "Lazy",
    "LicenceLimitError",
    "Oracle",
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
