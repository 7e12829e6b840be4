"""Timing, and writing a benchmark's results as a page."""

import os
import platform
import statistics
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from mipcallbacks import Result

GAP = 1e-4
_REPEAT_BELOW_SECONDS = 3.0


class Timing(NamedTuple):
    seconds: float
    objective: float | None
    gap: float

    @staticmethod
    def of(result: Result) -> "Timing":
        return Timing(result.seconds, result.objective, result.gap)

    @property
    def is_proven(self) -> bool:
        return self.gap <= GAP * (1 + 1e-6)

    def __str__(self) -> str:
        seconds = f"{self.seconds:.3g}"
        if self.is_proven:
            return seconds
        return f"> {seconds} ({'no solution' if self.objective is None else f'gap {self.gap:.2%}'})"


def timed(run: Callable[[], Timing]) -> Timing:
    """A short run is too noisy alone, so it is the median of five."""
    first = run()
    if first.seconds > _REPEAT_BELOW_SECONDS:
        return first
    return sorted([first, *(run() for _ in range(4))], key=lambda timing: timing.seconds)[2]


def speed_up(baseline: Timing, ours: Timing) -> float:
    """A baseline that ran out of time counts at the limit, which flatters it."""
    if baseline.is_proven and ours.is_proven and baseline.objective and ours.objective:
        difference = abs(baseline.objective - ours.objective)
        assert difference <= 2 * GAP * abs(ours.objective), f"the optima differ: {baseline!r}, {ours!r}"
    return baseline.seconds / ours.seconds


def data_folder(name: str) -> Path:
    folder = Path(os.environ.get("MIPCALLBACKS_DATA", "unset")) / name
    if not folder.is_dir():
        sys.exit(f"Set MIPCALLBACKS_DATA to a folder that holds {name}/; see docs/benchmarks.md.")
    return folder


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())


class Page:
    """Prints each line as it comes, and saves them all beside the script."""

    def __init__(self, title: str, script: str, packages: Iterable[str] = ()) -> None:
        self._path, self._lines = Path(script).with_suffix(".md"), list[str]()
        names = ("pyscipopt", "cplex", "highspy", "numba", *packages)
        versions = ", ".join(f"{name} {version(name)}" for name in names)
        self.say(f"# {title}\n\nWritten by `python benchmarks/{Path(script).name}`. Times are seconds.")
        self.say(f"{_processor()}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}.")

    def say(self, text: str) -> None:
        print(text, flush=True)
        self._lines.append(text)

    def table(self, title: str, *headings: str) -> None:
        self.say(f"\n## {title}\n")
        self.row(headings)
        self.say("|---" + "|--:" * (len(headings) - 1) + "|")

    def row(self, cells: Sequence[object]) -> None:
        self.say("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |")

    def mean(self, ratios: Sequence[float], target: float | None = None) -> None:
        mean = statistics.geometric_mean(ratios)
        verdict = (
            ""
            if target is None
            else f" The target of {target:.3g} is {'met' if mean >= target else 'missed'}."
        )
        self.say(f"\nGeometric mean of the speed-up: **{mean:.3g}**.{verdict}")

    def save(self) -> None:
        self._path.write_text("\n".join(self._lines) + "\n", encoding="utf-8")
