"""The rows and their means as text cells, for the terminal and the page alike."""

from collections.abc import Iterable, Sequence
from typing import Any

from .analysis import SHIFTS, method_on_solver, summary
from .job import Row

GUROBI_NOTE = "This holds Gurobi timings. Gurobi's bundled licence forbids publishing them."
MEANS = (
    "Shifted geometric means, by 1 s, 100 nodes, 10 iterations and 100 cuts. "
    "Unsolved runs count at the time limit."
)
WORD_COLUMNS = ("instance", "method", "solver", "status")
"""These are aligned left, and the numbers right."""
_HEADINGS = {"plugin_seconds": "in callbacks", "peak_mb": "MB"}


def run_cells(rows: Sequence[Row]) -> list[dict[str, str]]:
    """The table with a line for each run, by heading."""
    return [
        {
            "instance": row["instance"],
            "method": row["method"],
            "solver": _solver_cell(row),
            "seed": str(row["seed"]),
            "status": row["status"],
            **_number_cells(row, ("objective", "gap", *SHIFTS, "peak_mb")),
        }
        for row in rows
    ]


def mean_cells(rows: Sequence[Row]) -> list[dict[str, str]]:
    """The table with a line for each method and solver, by heading."""
    return [
        {
            "method": means["method"],
            "solver": means["solver"],
            "solved": f"{means['solved']} of {means['runs']}",
            **_number_cells(means, SHIFTS),
        }
        for means in summary(rows)
    ]


def messages(rows: Sequence[Row]) -> list[str]:
    """What the runs say about their status, without repeats for several seeds."""
    said = (
        f"{row['instance']}, {method_on_solver(row)}: {row['message']}" for row in rows if row.get("message")
    )
    return list(dict.fromkeys(said))


def has_gurobi_timings(rows: Sequence[Row]) -> bool:
    """Whether ``GUROBI_NOTE`` has to be shown."""
    return any(_solver_used(row) == "gurobi" and row["seconds"] is not None for row in rows)


def _solver_used(row: Row) -> str:
    return str(row.get("solver_used") or row["solver"])


def _solver_cell(row: Row) -> str:
    """The solver that was asked for, and the one that ran if that is another, as in "auto (scip)"."""
    used = _solver_used(row)
    return used if used == row["solver"] else f"{row['solver']} ({used})"


def _number_cells(row: Row, measures: Iterable[str]) -> dict[str, str]:
    return {_HEADINGS.get(name, name): _number_cell(name, row[name]) for name in measures}


def _number_cell(measure: str, value: Any) -> str:
    if value is None:
        return ""
    if measure == "gap":
        return f"{value:.2%}"
    if measure.endswith("seconds"):
        return f"{value:,.3f}" if value < 1 else f"{value:,.2f}"
    return f"{value:.10g}" if measure == "objective" else f"{value:,.0f}"
