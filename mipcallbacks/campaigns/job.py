"""One run of a campaign, and the row that it leaves."""

import hashlib
import json
import os
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.result import Result
from mipcallbacks.problems.files import load_problem
from mipcallbacks.problems.solution import finite

Row = dict[str, Any]
"""What is known of one run, as JSON can hold it."""
DEFAULT_METHOD = "default"
"""Stands for whichever method a problem takes when none is named."""
_OF_THE_RESULT = ("objective", "bound", "gap", "seconds")
_OF_THE_STATISTICS = ("nodes", "iterations", "cuts", "plugin_seconds")
MEASURES = (*_OF_THE_RESULT, *_OF_THE_STATISTICS, "peak_mb")
"""The numbers in a row. Each is None if the run failed before it was known."""
_PACKAGES = ("mipcallbacks", "gurobipy", "cplex", "pyscipopt", "highspy", "clarabel", "numba", "numpy")
_HISTORY_POINTS = 200
"""Enough for a chart. A longer history is thinned out, to keep the results file small."""
_KEY_DIGITS = 20
"""Hexadecimal ones, so 80 bits. Results files hold the keys: with another length, none would be resumed."""
_BYTES_A_GIGABYTE = 1e9


@dataclass(frozen=True)
class Job:
    """One method on one instance, with one solver and seed. ``compare`` describes the limits.

    The names of its fields are keys of a row, and so belong to the format of the results file.
    """

    instance: str
    source: Path | Callable[[str], Any]
    """A file, or a function from a solver's name to a problem or to a model and its plugins."""
    method: str = DEFAULT_METHOD
    solver: str = "auto"
    seed: int = 0
    time_limit: float = 60.0
    memory_limit: float = 4000.0
    gap: float = 1e-4
    threads: int = 1
    settings: Mapping[str, Any] = field(default_factory=dict)
    content: str = ""
    """A digest of its files, so that a changed one is run again."""

    @property
    def asked(self) -> Row:
        """Its part of a row, as JSON gives it back. There, the gap asked for is ``gap_limit``."""
        values = {name: value for name, value in vars(self).items() if name not in ("source", "gap")}
        return dict(json.loads(json.dumps(values | {"gap_limit": self.gap}, default=repr)))

    @property
    def key(self) -> str:
        """A digest of ``asked``, by which a resumed campaign finds its row."""
        return hashlib.sha256(json.dumps(self.asked, sort_keys=True).encode()).hexdigest()[:_KEY_DIGITS]

    def row(self, status: str, message: str = "", **measured: Any) -> Row:
        """Its row, with a blank for each of ``MEASURES`` that is not given."""
        blank: Row = {**dict.fromkeys(MEASURES), "verified": False, "solver_used": "", "history": []}
        ended = datetime.now(UTC).isoformat(timespec="seconds")
        outcome = {"status": status, "message": message, **blank, **measured}
        return {"key": self.key, **self.asked, **outcome, "ended": ended, **machine()}

    def measure(self, ready: Callable[[], object] = lambda: None) -> Row:
        """Run it in this process. ``ready`` is called once reading, building and compiling are over."""
        if callable(self.source):
            built = self.source(self.solver)
        else:
            built = load_problem(self.source, self.settings).problem
        if isinstance(built, tuple) and len(built) == 2:
            ready()
            from mipcallbacks.engine.solve import solve  # importing the package must not load HiGHS

            model, plugins = built
            return self._row_of(solve(model, plugins, **self._solve_options()))
        if not hasattr(built, "verify"):
            raise InputError(f"expected a problem or a pair (model, plugins), not {type(built).__name__}")
        if hasattr(built, "_load_kernels"):  # another package's problem has none
            built._load_kernels()
        ready()
        return self._row_of(built.solve(**self._solve_options()))

    def _solve_options(self) -> dict[str, Any]:
        options = {
            "solver": self.solver,
            "time_limit": self.time_limit,
            "gap": self.gap,
            "threads": self.threads,
        }
        if self.seed:  # 0 keeps the solver's own
            options["seed"] = self.seed
        if self.method != DEFAULT_METHOD:
            options["method"] = self.method
        return options

    def _row_of(self, result: Result) -> Row:
        history = result.history
        stride = 1 + len(history) // _HISTORY_POINTS
        kept = [*history[:-1:stride], *history[-1:]]
        return self.row(
            str(result.status),
            result.message,
            **{name: finite(getattr(result, name)) for name in _OF_THE_RESULT},
            **{name: getattr(result.statistics, name) for name in _OF_THE_STATISTICS},
            # A plain result has no verifier, but its solution has passed the plugins.
            verified=getattr(result, "verified", result.objective is not None),
            solver_used=result.solver,
            history=[list(map(finite, point)) for point in kept],
        )


@cache
def machine() -> Row:
    """The ``versions`` and the ``hardware`` that every row records."""
    import psutil

    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    hardware = {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / _BYTES_A_GIGABYTE),
        "system": platform.system(),
    }
    return {"versions": versions, "hardware": hardware}


def _processor() -> str:
    """On Linux, ``platform`` knows at most the architecture."""
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text().splitlines():
            if "model name" in line:
                return line.split(":")[1].strip()
    return platform.processor()
