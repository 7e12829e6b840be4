"""What the rows say together: whether the methods agree, and how they rank."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import permutations
from typing import Any, TypeVar

from .job import Row

SOLVED = ("optimal", "infeasible", "unbounded")
SHIFTS = {"seconds": 1.0, "nodes": 100.0, "iterations": 10.0, "cuts": 100.0, "plugin_seconds": 1.0}
"""Added to each value in a geometric mean, so that differences among easy runs weigh little."""
_RELATIVE_TOLERANCE = 1e-5
"""A solution is feasible only within the solvers' tolerances, so a bound may pass it by this share."""
_ABSOLUTE_TOLERANCE = 1e-9
"""Allows for rounding where the objective is 0."""
_SHORTEST_SECONDS = 1e-3
"""Faster runs count as this, so that no ratio of times divides by 0."""
Key = TypeVar("Key", bound=Hashable)


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    """The rows by their key, with both in the order in which they first appear."""
    groups = defaultdict[Key, list[Row]](list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def method_on_solver(row: Row) -> str:
    """The name of what is compared, such as "loop on scip"."""
    return f"{row['method']} on {row['solver']}"


def instance_key(row: Row) -> tuple[str, str, str]:
    """The same for all runs on one problem: its name, the digest of its files, and its settings."""
    return row["instance"], row.get("content", ""), repr(row.get("settings"))


def is_baseline(row: Row) -> bool:
    """Whether the run is of a user's own function."""
    return bool(row.get("baseline"))


def is_solved(row: Row) -> bool:
    """By a proof of ours. A baseline's word is none."""
    return row["status"] in SOLVED and not row.get("unchecked")


def with_proofs(rows: Sequence[Row]) -> list[Row]:
    """The rows, each unchecked one with the ``proof`` that another run has of its instance, if any.

    It is ``matched`` if it has given the same answer within its limits, as far as the gap goes.
    """
    proofs = {instance_key(row): row for row in reversed(rows) if is_solved(row)}
    return [
        row | {"proof": proof, "matched": _matches(row, proof)}
        if row.get("unchecked") and (proof := proofs.get(instance_key(row)))
        else row
        for row in rows
    ]


def _matches(row: Row, proof: Row) -> bool:
    if proof["status"] != "optimal":
        return bool(row["status"] == proof["status"])
    if row["status"] != "feasible":
        return False
    optimum, gap = proof["objective"], max(row["gap_limit"], proof["gap_limit"])
    return bool(abs(row["objective"] - optimum) <= gap * abs(optimum) + _allowance(optimum))


def _has_finished(row: Row) -> bool:
    """Whether its time counts as it is."""
    return is_solved(row) or bool(row.get("matched"))


def disagreements(rows: Sequence[Row]) -> list[str]:
    """Where one run's bound, or its claim that there is no solution, passes another's solution."""
    found = []
    for (name, *_), runs in grouped(rows, instance_key).items():
        sense = _sense(runs)
        for claim, solved in permutations(runs, 2):
            objective = solved["objective"]
            if objective is None or not (solved["verified"] or is_baseline(solved)):
                continue
            if not solved["verified"] and not _is_clearly_better(objective, claim, sense):
                continue
            if not _contradicts(claim, objective, sense):
                continue
            said = "no solution" if claim["status"] == "infeasible" else f"the bound {claim['bound']:.12g}"
            has = "has a verified solution" if solved["verified"] else "reports a solution"
            other = f"{method_on_solver(solved)} {has} of {objective:.12g}"
            found.append(f"{name}: {method_on_solver(claim)} claims {said}, but {other}")
    return list(dict.fromkeys(found))


def _sense(runs: Sequence[Row]) -> float:
    """Positive for a minimisation. Unless a row states that, it is the largest signed gap, or 0 if none."""
    for row in runs:
        if row.get("maximise") is not None:
            return -math.inf if row["maximise"] else math.inf
    gaps = [row["objective"] - row["bound"] for row in runs if None not in (row["objective"], row["bound"])]
    return float(max(gaps, key=abs, default=0.0))


def _is_clearly_better(objective: float, claim: Row, sense: float) -> bool:
    """A baseline may be a heuristic, so a value that may only be worse than the claim contradicts nothing."""
    return claim["status"] == "infeasible" or abs(sense) > _allowance(objective)


def _allowance(objective: float) -> float:
    return _RELATIVE_TOLERANCE * abs(objective) + _ABSOLUTE_TOLERANCE


def _contradicts(claim: Row, objective: float, sense: float) -> bool:
    """Whether what a run claims rules out a solution with this objective."""
    if claim["status"] == "infeasible":
        return True
    if claim["bound"] is None:
        return False
    excess = claim["bound"] - objective
    allowed = _allowance(objective)
    if abs(sense) <= allowed:  # all gaps are closed and the sense is unknown, so any difference counts
        return claim["objective"] is not None and abs(excess) > 2 * allowed
    return bool(math.copysign(1, sense) * excess > allowed)


def shifted_mean(values: Sequence[float], shift: float) -> float | None:
    """The geometric mean of the values plus ``shift``, less ``shift``. None if there are no values."""
    if not values:
        return None
    return math.exp(math.fsum(math.log(value + shift) for value in values) / len(values)) - shift


def summary(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """For each method and solver, the runs solved and the shifted means. See ``Campaign.summary``."""
    return [
        {
            "method": runs[0]["method"],
            "solver": runs[0]["solver"],
            "runs": len(runs),
            "solved": sum(map(is_solved, runs)),
            **({"matched": sum(bool(row.get("matched")) for row in runs)} if is_baseline(runs[0]) else {}),
            **{name: shifted_mean(_values(runs, name), shift) for name, shift in SHIFTS.items()},
        }
        for runs in grouped(with_proofs(rows), method_on_solver).values()
    ]


def _values(runs: Sequence[Row], measure: str) -> list[float]:
    if measure == "seconds":
        return [_counted_seconds(row) for row in runs]
    return [row[measure] for row in runs if row[measure] is not None]


def _counted_seconds(row: Row) -> float:
    """A run that does not solve its instance counts with at least its time limit."""
    seconds = row["seconds"] or 0.0
    return seconds if _has_finished(row) else max(seconds, row["time_limit"])


def ratios(rows: Sequence[Row]) -> dict[str, list[float]]:
    """By method and solver, each run's time over the best on its instance and seed; infinite if unsolved."""
    found = defaultdict[str, list[float]](list)
    for runs in grouped(with_proofs(rows), lambda row: (instance_key(row), row["seed"])).values():
        times = [max(row["seconds"], _SHORTEST_SECONDS) if _has_finished(row) else math.inf for row in runs]
        for row, seconds in zip(runs, times, strict=True):
            found[method_on_solver(row)].append(seconds / min(times) if seconds < math.inf else math.inf)
    return found
