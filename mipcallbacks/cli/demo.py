"""``mipcallbacks demo``."""

import click

from mipcallbacks.core.result import Status
from mipcallbacks.data import registry
from mipcallbacks.problems.files import load_problem

from . import terminal
from .inputs import solver_option

_METHODS = {
    "callback": "one search tree, with our cuts from the solver's callback",
    "loop": "the same cuts; solve, add cuts, solve again",
    "compact": "the whole model, left to the solver",
}


@click.command()
@solver_option("scip")
def demo(solver: str) -> None:
    """Compare callback, loop and compact on a shipped sample."""
    problem, reading, _ = load_problem(registry.load("sample", "demo"), {})
    terminal.labelled({**reading, **_METHODS})
    rows = []
    for method in _METHODS:
        with terminal.progress_line(f"{method} ") as progress:
            solution = problem.solve(solver=solver, method=method, threads=1, progress=progress)
        statistics = solution.statistics
        rows.append(
            {
                "method": method,
                "solver": solution.solver,
                "status": str(solution.status),
                "objective": solution.objective,
                "verified": "yes" if solution.verified else "no",
                "solves": statistics.iterations,
                "nodes": statistics.nodes,
                "cuts": statistics.cuts,
                "seconds": round(solution.seconds, 2),
            }
        )
        if solution.status is Status.INTERRUPTED:
            break
    terminal.say()
    terminal.table(rows)
