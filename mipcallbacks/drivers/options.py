"""The options of one solve, checked."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from ..backends.base import Settings
from ..errors import InputError, unknown
from ..plugins import WarmUp
from ..result import ZERO_DISTANCE, Progress

METHODS = ("callback", "loop")
_DEFAULT_ABSOLUTE_GAP = 1e-6  # the largest that any solver starts with


@dataclass(frozen=True, kw_only=True)
class Options:
    """Everything about a solve but the model and its plugins. The last three are for formulations."""

    method: str = "callback"
    solver: str | None = None
    time_limit: float | None = None
    gap: float | None = None
    threads: int | None = None
    warm_up: bool | WarmUp | None = None
    callback: Any = None
    keep_cuts: bool = False
    progress: Callable[[Progress], object] | None = None
    started: float = field(default_factory=time.perf_counter)
    tuning: dict[str, dict[str, Any]] = field(default_factory=dict)
    precise: bool = False
    """Start with the solver's tightest tolerances."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(unknown("method", self.method, METHODS))
        for name, kind, words in [
            ("time_limit", Real, "number"),
            ("gap", Real, "number"),
            ("threads", Integral, "whole number"),
        ]:
            value = getattr(self, name)
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, kind) or not float(value) >= 0
            ):
                raise InputError(f"{name} must be a {words} >= 0, not {value!r}")
        if not isinstance(self.warm_up, bool | WarmUp | None):
            raise InputError(f"warm_up must be True, False or a WarmUp, not {self.warm_up!r}")
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function of one Progress, not {self.progress!r}")

    def applied_to(self, own: Settings) -> Settings:
        keeps_absolute_gap = self.gap is None and own.absolute_gap > _DEFAULT_ABSOLUTE_GAP
        return replace(
            own,
            time_limit=own.time_limit if self.time_limit is None else float(self.time_limit),
            gap=own.gap if self.gap is None else float(self.gap),
            absolute_gap=own.absolute_gap
            if keeps_absolute_gap
            else min(own.absolute_gap, ZERO_DISTANCE / 10),
            threads=None if self.threads is None else int(self.threads),
        )
