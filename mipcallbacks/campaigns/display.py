"""The rows and their means as text cells, for the terminal and the page alike."""

from collections.abc import Sequence
from typing import Any

from .analysis import SHIFTS, summary
from .job import Row

GUROBI_NOTE = "This holds Gurobi timings. Gurobi's bundled licence forbids publishing them."
MEANS = (
    "Shifted geometric means, by 1 s, 100 nodes, 10 iterations and 100 cuts. "
    "Unsolved runs count at the time limit."
)
_HEADINGS = {"plugin_seconds": "in callbacks", "peak_mb": "MB"}


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if name == "gap":
        return f"{value:.2%}"
    if name.endswith("seconds"):
        return f"{value:,.3f}" if value < 1 else f"{value:,.2f}"
    return f"{value:.10g}" if name == "objective" else f"{value:,.0f}"


def run_cells(rows: Sequence[Row]) -> list[dict[str, str]]:
    def solver(row: Row) -> str:
        used = row.get("solver_used") or row["solver"]
        return str(used if used == row["solver"] else f"{row['solver']} ({used})")

    return [
        {
            "instance": row["instance"],
            "method": row["method"],
            "solver": solver(row),
            "seed": str(row["seed"]),
        }
        | {"status": row["status"]}
        | {
            _HEADINGS.get(name, name): _cell(name, row[name])
            for name in ("objective", "gap", *SHIFTS, "peak_mb")
        }
        for row in rows
    ]


def mean_cells(rows: Sequence[Row]) -> list[dict[str, str]]:
    return [
        {"method": each["method"], "solver": each["solver"], "solved": f"{each['solved']} of {each['runs']}"}
        | {_HEADINGS.get(name, name): _cell(name, each[name]) for name in SHIFTS}
        for each in summary(rows)
    ]


def messages(rows: Sequence[Row]) -> list[str]:
    said = (
        f"{row['instance']}, {row['method']} on {row['solver']}: {row['message']}"
        for row in rows
        if row.get("message")
    )
    return list(dict.fromkeys(said))


def has_gurobi_timings(rows: Sequence[Row]) -> bool:
    return any(
        (row.get("solver_used") or row["solver"]) == "gurobi" and row["seconds"] is not None for row in rows
    )


WORD_COLUMNS = ("instance", "method", "solver", "status")
