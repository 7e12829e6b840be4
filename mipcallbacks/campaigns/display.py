"""The rows and their means as text cells, for the terminal and the page alike."""

from collections.abc import Iterable, Sequence
from typing import Any

from .analysis import SHIFTS, disagreements, grouped, method_on_solver, summary, with_proofs
from .job import Row

GUROBI_NOTE = "This holds Gurobi timings. Gurobi's bundled licence forbids publishing them."
MEANS = (
    "Shifted geometric means, by 1 s, 100 nodes, 10 iterations and 100 cuts. "
    "Unsolved runs count at the time limit."
)
_BASELINES = (
    "Nothing that a baseline only reports is checked or proven. It is matched, and counts with its own time, "
    "if another run has proven the same answer."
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
            "status": f"{row['status']} (its word)" if row.get("unchecked") else row["status"],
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
            "solved": _solved_cell(means),
            **_number_cells(means, SHIFTS),
        }
        for means in summary(rows)
    ]


def _solved_cell(means: Row) -> str:
    solved, matched, runs = means["solved"], means.get("matched"), means["runs"]
    return f"{solved} of {runs}, {matched} matched" if matched else f"{solved} of {runs}"


def messages(rows: Sequence[Row]) -> list[str]:
    """What the runs say about their status, without repeats for several seeds, and how to read them."""
    said = [
        f"{row['instance']}, {method_on_solver(row)}: {message}"
        for row in with_proofs(rows)
        for message in (row.get("message"), _difference(row))
        if message
    ]
    decomposed = (row for row in rows if row.get("form") == "model" and row["method"] in ("callback", "loop"))
    if names := ", ".join(grouped(decomposed, lambda row: str(row["instance"]))):
        said.append(
            f"On {names}, callback and loop are Benders decomposition, and compact is the whole model."
        )
    if any(row.get("unchecked") for row in rows):
        said.append(_BASELINES)
    return list(dict.fromkeys(said))


def _difference(row: Row) -> str:
    """Between a baseline's word and what another run has proven."""
    proof = row.get("proof")
    if proof is None or row["matched"]:
        return ""
    if row["status"] == "time_limit":
        return "it did not end within the time limit"
    own, proven = (
        f"that it is {each['status']}" if each["objective"] is None else f"{each['objective']:.10g}"
        for each in (row, proof)
    )
    optimum = "" if proof["objective"] is None else "the optimum "
    return f"it disagrees: it reports {own}, but {method_on_solver(proof)} has proven {optimum}{proven}"


def text(rows: Sequence[Row]) -> str:
    """Both tables with their notes, as plain text."""
    lines = [*_table(run_cells(rows)), *messages(rows), "", MEANS, *_table(mean_cells(rows))]
    if has_gurobi_timings(rows):
        lines.append(GUROBI_NOTE)
    lines += [f"The methods disagree on {each}" for each in disagreements(rows)]
    return "\n".join(lines)


def _table(cells: Sequence[dict[str, str]]) -> list[str]:
    headings = {name: name for name in (cells[0] if cells else ())}
    widths = {name: max(len(line[name]) for line in (headings, *cells)) for name in headings}
    return [
        "  ".join(
            line[name].ljust(width) if name in WORD_COLUMNS else line[name].rjust(width)
            for name, width in widths.items()
        ).rstrip()
        for line in (headings, *cells)
    ]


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
