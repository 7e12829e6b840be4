"""One run of a campaign, and the row that it leaves."""

import hashlib
import json
import os
import platform
import time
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
DEFAULT_METHOD = "default"
MEASURES = (
    "objective",
    "bound",
    "gap",
    "seconds",
    "nodes",
    "iterations",
    "cuts",
    "plugin_seconds",
    "peak_mb",
)
_PACKAGES = ("mipcallbacks", "gurobipy", "cplex", "pyscipopt", "highspy", "clarabel", "numba", "numpy")
_HISTORY_POINTS = 200


@dataclass(frozen=True)
class Job:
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
        """As JSON gives it back."""
        values = {name: value for name, value in vars(self).items() if name not in ("source", "gap")}
        return dict(json.loads(json.dumps(values | {"gap_limit": self.gap}, default=repr)))

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.asked, sort_keys=True).encode()).hexdigest()[:20]

    def row(self, status: str, message: str = "", **measured: Any) -> Row:
        blank: Row = {**dict.fromkeys(MEASURES), "verified": False, "solver_used": "", "history": []}
        ended = datetime.now(UTC).isoformat(timespec="seconds")
        outcome = {"status": status, "message": message, **blank, **measured}
        return {"key": self.key, **self.asked, **outcome, "ended": ended, **machine()}

    def measure(self, ready: Callable[[], object] = time.time) -> Row:
        """Run it in this process. ``ready`` is called once reading, building and compiling are over."""
        options: dict[str, Any] = {"time_limit": self.time_limit, "gap": self.gap, "threads": self.threads}
        options |= {"seed": self.seed} if self.seed else {}
        options |= {} if self.method == DEFAULT_METHOD else {"method": self.method}
        built: Any = (
            self.source(self.solver)
            if callable(self.source)
            else load_problem(self.source, self.settings).problem
        )
        if isinstance(built, tuple) and len(built) == 2:
            ready()
            from mipcallbacks.engine.solve import solve  # importing the package must not load HiGHS

            return self._measured(solve(*built, solver=self.solver, **options))
        if not hasattr(built, "verify"):
            raise InputError(f"expected a problem or a pair (model, plugins), not {type(built).__name__}")
        getattr(built, "_load_kernels", time.time)()
        ready()
        return self._measured(built.solve(solver=self.solver, **options))

    def _measured(self, result: Result) -> Row:
        statistics, history = result.statistics, result.history
        kept = [*history[: -1 : 1 + len(history) // _HISTORY_POINTS], *history[-1:]]
        return self.row(
            str(result.status),
            result.message,
            **{name: finite(getattr(result, name)) for name in MEASURES[:4]},
            **{name: getattr(statistics, name) for name in MEASURES[4:7]},
            plugin_seconds=statistics.plugin_seconds,
            verified=getattr(result, "verified", result.objective is not None),
            solver_used=result.solver,
            history=[list(map(finite, each)) for each in kept],
        )


@cache
def machine() -> Row:
    import psutil

    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor()
    )
    memory = round(psutil.virtual_memory().total / 1e9)
    hardware = {
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gb": memory,
        "system": platform.system(),
    }
    return {"versions": versions, "hardware": hardware}
