"""One run of a campaign, and the row that it leaves."""

import hashlib
import json
import os
import platform
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from mipcallbacks.core.result import Result, Status
from mipcallbacks.problems.files import load_problem
from mipcallbacks.problems.solution import finite

from .baselines import Answer, run_baseline
from .packing import Packed
from .subjects import Form, Subject, build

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
    source: Path | Packed | Callable[[str], Any]
    """A file, a user's instance as it is packed, or a function from a solver's name to an instance."""
    method: str = DEFAULT_METHOD
    solver: str = "auto"
    seed: int = 0
    time_limit: float = 60.0
    memory_limit: float = 4000.0
    gap: float = 1e-4
    threads: int = 1
    settings: Mapping[str, Any] = field(default_factory=dict)
    content: str = ""
    """A digest of its files or its model, so that a changed one is run again."""
    baseline: str = ""
    """A digest of the user's function, if ``method`` is the name of one."""
    model_digest: str | None = None
    """Of the user's model as it is built for this solver. It is in the row, but not in the key."""

    @property
    def asked(self) -> Row:
        """Its part of a row, as JSON gives it back. There, the gap asked for is ``gap_limit``."""
        left_out = ["source", "gap", "model_digest"]
        if not self.baseline:  # so that the keys in older results files still fit
            left_out.append("baseline")
        values = {name: value for name, value in vars(self).items() if name not in left_out}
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
        if self.model_digest is not None:
            outcome["model_digest"] = self.model_digest
        return {"key": self.key, **self.asked, **outcome, "ended": ended, **machine()}

    def measure(self, ready: Callable[[], object] = lambda: None) -> Row:
        """Run it in this process. ``ready`` is called once reading, building and compiling are over."""
        source, baseline = self.source.open() if isinstance(self.source, Packed) else (self.source, None)
        if isinstance(source, Path):
            subject = Subject(Form.PROBLEM, load_problem(source, self.settings).problem)
        else:
            subject = build(source, self.solver)
        subject.load_code(self.solver)
        limits = {name: getattr(self, name) for name in ("solver", "time_limit", "gap", "threads", "seed")}
        if baseline is not None:
            row = self._row_of_baseline(run_baseline(baseline, subject, limits, ready))
        else:
            if not self.seed:  # 0 keeps the solver's own
                del limits["seed"]
            ready()
            row = self._row_of(subject.solve(None if self.method == DEFAULT_METHOD else self.method, limits))
        return row | {"form": str(subject.form), "versions": row["versions"] | _versions(subject.packages)}

    def _row_of_baseline(self, answer: Answer) -> Row:
        """Never ``verified``: even a ``Result`` may be of a model that the baseline has changed."""
        said = answer.said
        if isinstance(said, Result):
            row = self._row_of(said)
        else:
            row = self.row(str(said.status), objective=finite(said.objective), unchecked=True)
        is_late = answer.seconds > self.time_limit
        if is_late and row["status"] == Status.FEASIBLE:
            row["status"] = str(Status.TIME_LIMIT)
        measured = {"seconds": answer.seconds, "solver_used": answer.solver, "maximise": answer.is_maximising}
        return row | measured | {"verified": False}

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

    versions = {"python": platform.python_version(), **_versions(_PACKAGES)}
    hardware = {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / _BYTES_A_GIGABYTE),
        "system": platform.system(),
    }
    return {"versions": versions, "hardware": hardware}


def _versions(packages: Iterable[str]) -> dict[str, str]:
    versions = {}
    for package in packages:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions


def _processor() -> str:
    """On Linux, ``platform`` knows at most the architecture."""
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text().splitlines():
            if "model name" in line:
                return line.split(":")[1].strip()
    return platform.processor()
