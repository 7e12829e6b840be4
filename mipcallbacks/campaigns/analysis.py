"""What the rows say together: whether the methods agree, and how they rank."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import permutations
from typing import Any, TypeVar

from .job import Row

SOLVED = ("optimal", "infeasible", "unbounded")
TOLERANCE = 1e-5
SHIFTS = {"seconds": 1.0, "nodes": 100.0, "iterations": 10.0, "cuts": 100.0, "plugin_seconds": 1.0}
Key = TypeVar("Key", bound=Hashable)


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups = defaultdict[Key, list[Row]](list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def contender(row: Row) -> str:
    return f"{row['method']} on {row['solver']}"


def problem(row: Row) -> tuple[str, str, str]:
    return row["instance"], row.get("content", ""), repr(row.get("settings"))


def disagreements(rows: Sequence[Row]) -> list[str]:
    """Where one run's bound, or its claim that there is no solution, passes another's solution."""
    found = []
    for (name, *_), own in grouped(rows, problem).items():
        distances = [
            row["objective"] - row["bound"] for row in own if None not in (row["objective"], row["bound"])
        ]
        sense = max(distances, key=abs, default=0.0)
        for claim, solved in permutations(own, 2):
            if (
                solved["verified"]
                and solved["objective"] is not None
                and _passes(claim, solved["objective"], sense)
            ):
                said = (
                    "no solution" if claim["status"] == "infeasible" else f"the bound {claim['bound']:.12g}"
                )
                other = f"{contender(solved)} has a verified solution of {solved['objective']:.12g}"
                found.append(f"{name}: {contender(claim)} claims {said}, but {other}")
    return list(dict.fromkeys(found))


def _passes(claim: Row, objective: float, sense: float) -> bool:
    """``sense`` is positive for a minimisation. With all gaps closed it is 0, and any difference counts."""
    if claim["status"] == "infeasible" or claim["bound"] is None:
        return bool(claim["status"] == "infeasible")
    excess, allowed = claim["bound"] - objective, TOLERANCE * abs(objective) + 1e-9
    if abs(sense) <= allowed:
        return claim["objective"] is not None and abs(excess) > 2 * allowed
    return bool(math.copysign(1, sense) * excess > allowed)


def shifted_mean(values: Sequence[float], shift: float) -> float | None:
    if not values:
        return None
    return math.exp(math.fsum(math.log(value + shift) for value in values) / len(values)) - shift


def summary(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """A run that does not solve its instance counts with at least its time limit."""

    def values(own: list[Row], name: str) -> list[float]:
        if name == "seconds":
            return [max(row[name] or 0, row["time_limit"] * (row["status"] not in SOLVED)) for row in own]
        return [row[name] for row in own if row[name] is not None]

    return [
        {"method": own[0]["method"], "solver": own[0]["solver"], "runs": len(own)}
        | {"solved": sum(row["status"] in SOLVED for row in own)}
        | {name: shifted_mean(values(own, name), shift) for name, shift in SHIFTS.items()}
        for own in grouped(rows, contender).values()
    ]


def ratios(rows: Sequence[Row]) -> dict[str, list[float]]:
    """Each run's time over the best on its instance and seed; infinite if unsolved."""
    found = defaultdict[str, list[float]](list)
    for own in grouped(rows, lambda row: (problem(row), row["seed"])).values():
        times = [max(row["seconds"], 1e-3) if row["status"] in SOLVED else math.inf for row in own]
        for row, seconds in zip(own, times, strict=True):
            found[contender(row)].append(seconds / min(times) if seconds < math.inf else math.inf)
    return found
