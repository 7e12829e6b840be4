"""The options of one solve, checked."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from ..backends.base import TIGHT_TOLERANCE, Backend, Settings
from ..backends.catalogue import SOLVERS, Size, Solver, candidates
from ..backends.licences import Licences
from ..errors import InputError, unknown
from ..plugins import WarmUp
from ..result import DEFAULT_GAP, Progress

METHODS = ("callback", "loop")
_DEFAULT_ABSOLUTE_GAP = 1e-6  # the largest that any solver starts with
_MAX_SEED = 2_000_000_000
_DEFAULTS = Settings(
    time_limit=math.inf,
    gap=DEFAULT_GAP,
    absolute_gap=0.0,
    feasibility_tolerance=1e-6,
    integrality_tolerance=1e-5,
)


def with_tight_tolerances(settings: Settings) -> Settings:
    return replace(settings, feasibility_tolerance=TIGHT_TOLERANCE, integrality_tolerance=TIGHT_TOLERANCE)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Everything about a solve but the model and its plugins. From ``started`` on, it is not for users."""

    method: str = "callback"
    solver: str | None = None
    time_limit: float | None = None
    gap: float | None = None
    threads: int | None = None
    seed: int | None = None
    warm_up: bool | WarmUp | None = None
    callback: Any = None
    keep_cuts: bool = False
    progress: Callable[[Progress], object] | None = None
    started: float = field(default_factory=time.perf_counter)
    tuning: dict[str, dict[str, Any]] = field(default_factory=dict)
    precise: bool = False
    """Start with the solver's tightest tolerances."""
    is_progress_internal: bool = False
    """No user sees it, so it need not get every bound."""
    home: Backend | None = None
    """The user's model that a ``MatrixModel`` was made from, whose solver and settings it then takes."""
    licences: Licences = field(default_factory=Licences)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(unknown("method", self.method, METHODS))
        for name, kind, words in [
            ("time_limit", Real, "number"),
            ("gap", Real, "number"),
            ("threads", Integral, "whole number"),
            ("seed", Integral, "whole number"),
        ]:
            value = getattr(self, name)
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, kind) or not float(value) >= 0
            ):
                raise InputError(f"{name} must be a {words} >= 0, not {value!r}")
        if self.seed is not None and self.seed > _MAX_SEED:
            raise InputError(f"seed may be at most {_MAX_SEED:,}")
        if not isinstance(self.warm_up, bool | WarmUp | None):
            raise InputError(f"warm_up must be True, False or a WarmUp, not {self.warm_up!r}")
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function of one Progress, not {self.progress!r}")

    def solvers(self) -> list[Solver]:
        """Those that a ``MatrixModel`` may go to, in order."""
        if self.home is None or self.solver not in (None, "auto"):
            return candidates(self.solver or "auto")
        names = dict.fromkeys([self.home.name, "scip"] if self.solver else [self.home.name])
        return [SOLVERS[name] for name in names]

    def takes(self, solver: Solver, size: Size) -> bool:
        """Whether the solver starts, and is licensed for this size."""
        return self.licences.takes(solver, size, self.home)

    def solver_for(self, size: Size) -> Solver | None:
        """Where a ``MatrixModel`` of this size would go."""
        return next((solver for solver in self.solvers() if self.takes(solver, size)), None)

    def settings(self) -> Settings:
        """Those that a ``MatrixModel`` is solved with."""
        return self.applied_to(_DEFAULTS if self.home is None else self.home.settings())

    @property
    def seconds_left(self) -> float:
        return self.started + self.settings().time_limit - time.perf_counter()

    def applied_to(self, own: Settings) -> Settings:
        if self.precise:
            own = with_tight_tolerances(own)
        keeps_absolute_gap = self.gap is None and own.absolute_gap > _DEFAULT_ABSOLUTE_GAP
        return replace(
            own,
            time_limit=own.time_limit if self.time_limit is None else float(self.time_limit),
            gap=own.gap if self.gap is None else float(self.gap),
            absolute_gap=own.absolute_gap if keeps_absolute_gap else 0.0,
            threads=None if self.threads is None else int(self.threads),
            seed=None if self.seed is None else int(self.seed),
        )
