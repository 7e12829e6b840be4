"""How far apart an objective and a bound may lie, for every method."""

from typing import Protocol

from ..result import ZERO_DISTANCE

NOISE = 1e-6
"""The relative error in an objective value that a solver's tolerances explain."""


class Gaps(Protocol):
    @property
    def gap(self) -> float: ...

    @property
    def absolute_gap(self) -> float: ...


def allowed_gap(wanted: Gaps, objective: float, size: float | None = None, *, finest: float = 0.0) -> float:
    """The distance that counts as closed.

    Args:
        wanted: The relative and the absolute gap that were asked for.
        objective: The incumbent's.
        size: Of the terms that make up the objective, if they may cancel or vanish.
        finest: The least relative gap that the method can prove, if it has one.
    """
    relative = max(wanted.gap, finest)
    return max(relative * abs(objective), wanted.absolute_gap, ZERO_DISTANCE / 2 * _small(objective, size))


def noise(objective: float, size: float | None = None) -> float:
    """The distance that a solver cannot resolve."""
    return NOISE * abs(objective) + ZERO_DISTANCE * (_small(objective, size) + (size or 0.0))


def is_beaten(objective: float, bound: float, size: float | None = None, more_noise: float = 0.0) -> bool:
    """Whether a minimisation's bound lies above a solution by more than noise explains."""
    return bound - objective > NOISE * _small(objective, size) + 10 * (noise(objective, size) + more_noise)


def proven_bound(objective: float, allowed: float) -> float:
    """A minimisation's bound that is safely within the allowed gap."""
    return objective - allowed * (1 - NOISE) * (allowed > ZERO_DISTANCE * min(abs(objective) or 1.0, 1.0))


def _small(objective: float, size: float | None) -> float:
    """Absolute allowances shrink with an objective below 1, so that small units change nothing."""
    return min((abs(objective) if size is None else size) or 1.0, 1.0)
