"""The commands for one problem: ``solve``, ``verify``, ``generate`` and ``demo``."""

import inspect
import json
from pathlib import Path
from typing import Any

import click

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.result import Status
from mipcallbacks.data import documents, registry
from mipcallbacks.data.text import write_text
from mipcallbacks.problems.files import RegisteredProblem, load_problem
from mipcallbacks.problems.solution import Solution, document, format_of, load_saved, settings_of

from . import terminal
from .arguments import PATH, parse_settings, require_outputs, settings_option, solver_option, verbose_option

_ROWS_SHOWN, _FAULTS_SHOWN = 50, 20
"""About a screenful. The rest are only counted."""
_DEMO_METHODS = {
    "callback": "one search tree, with our cuts from the solver's callback",
    "loop": "the same cuts; solve, add cuts, solve again",
    "compact": "the whole model, left to the solver",
}


@click.command()
@click.argument("file", type=PATH)
@click.option(
    "--problem", "problem_name", metavar="P", help="Such as network-design or smnd. Default: the file's."
)
@click.option("--method", metavar="M", help="Such as callback, loop or compact. Default: the fastest.")
@solver_option("auto")
@settings_option
@click.option("--time-limit", type=float, metavar="S", help="In seconds.")
@click.option("--gap", default=1e-4, metavar="G", help="The relative gap to prove. Default: 1e-4.")
@click.option("--threads", type=int, metavar="N", help="Default: the solver's.")
@click.option(
    "--seed", type=int, metavar="N", help="For the solver, our heuristics and a sample of scenarios."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
@click.option("--output", type=PATH, metavar="SOLUTION", help="Save the solution.")
@click.option("--plot", type=PATH, metavar="IMAGE", help="Draw it, as .png, .svg or .pdf.")
@click.option("--export", type=PATH, metavar="FILE", help="Also write it in SNDlib's solution format.")
@verbose_option
@click.option("--solver-log", is_flag=True, help="Show the solver's own log on standard error.")
def solve(
    file: Path,
    problem_name: str | None,
    settings: tuple[str, ...],
    seed: int | None,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    export: Path | None,
    verbose: bool,
    solver_log: bool,
    **options: Any,
) -> None:
    """Solve a problem file, or a model in MPS, LP or SMPS format, and verify the answer."""
    fields = parse_settings(settings, problem_name)
    # These two are passed only if they are given, since another package's problem may not take them.
    if seed is not None:
        options["seed"] = seed
    if solver_log:
        options["solver_log"] = True
    if plot is not None:
        from mipcallbacks.pictures.drawing import image_format

        image_format(plot)
    with (
        terminal.standard_output_kept_clean(),
        terminal.showing_decisions(verbose),
        terminal.progress_line(is_wanted=not solver_log) as progress,  # a solver would write over it
    ):
        problem, reading, inputs = load_problem(file, fields, seed=seed)
        require_outputs(inputs, output=output, export=export, plot=plot)
        if export is not None and not getattr(problem, "_can_export", False):
            raise InputError(
                "--export needs an SNDlib network under an SNDlib model; --output takes any problem"
            )
        if solver_log:
            _require_solver_log(problem)
        solution: Any = problem.solve(progress=progress, **options)
    try:
        if output is not None:
            solution.save(output)
        if export is not None and solution.objective is not None:
            solution.export(export)
        if plot is not None:
            solution.plot(plot)
    finally:  # a full disk must not lose the answer, nor a closed pipe the file
        if as_json:
            print(json.dumps(document(solution), allow_nan=False, default=str), flush=True)
        else:
            _print_table(solution)
            terminal.labelled(reading | _summary(solution))


def _require_solver_log(problem: RegisteredProblem) -> None:
    try:
        inspect.signature(problem.solve).bind_partial(solver_log=True)
    except TypeError:
        cause = f"{type(problem).__name__}.solve takes no 'solver_log'"
        raise InputError(f"--solver-log does not work with this problem: {cause}") from None


def _print_table(solution: Solution) -> None:
    if rows := solution.table():
        terminal.table(rows[:_ROWS_SHOWN])
        if len(rows) > _ROWS_SHOWN:
            terminal.say(f"... and {len(rows) - _ROWS_SHOWN:,} more; --output or --json gives all")
        terminal.say()


def _summary(solution: Solution) -> dict[str, str]:
    """The lines below the table, by label. An empty one is not printed."""
    bound = terminal.number(solution.bound)
    if solution.objective is not None:
        bound += f" (gap {terminal.percent(solution.gap)})"
    verified = "yes" if solution.verified else "no"
    effort, statistics = f"{solution.seconds:.2f} s", solution.statistics
    if statistics.iterations:
        effort += f"; nodes: {statistics.nodes:,}; cuts: {statistics.cuts:,}"
    return {
        "Method": f"{solution.method} on {solution.solver} ({solution.solver_reason})",
        "Status": f"{solution.status}: {solution.message}" if solution.message else str(solution.status),
        "Objective": terminal.number(solution.objective),
        "Bound": bound,
        **solution.summary(),
        "Verified": verified if solution.verified or solution.answer() is not None else "",
        "Time": effort,
    }


@click.command()
@click.argument("file", type=PATH)
@click.argument("solution", type=PATH)
def verify(file: Path, solution: Path) -> None:
    """Check that a saved solution is feasible, and recompute its cost."""
    saved = load_saved(solution)
    problem, reading, _ = load_problem(file, settings_of(saved), saved_format=format_of(saved))
    verification = problem.verify(saved.values)
    if verification:
        terminal.labelled({**reading, "Verified": "yes", "Cost": terminal.number(verification.cost)})
        return
    terminal.labelled({**reading, "Verified": "no"})
    for fault in verification.faults[:_FAULTS_SHOWN]:
        terminal.say(f"- {fault}")
    if len(verification.faults) > _FAULTS_SHOWN:
        terminal.say(f"... and {len(verification.faults) - _FAULTS_SHOWN:,} more")
    raise SystemExit(1)


@click.command()
@click.argument("kind")
@settings_option
@click.option("--seed", default=0, metavar="N", help="The same seed gives the same instance.")
@click.option("--output", type=PATH, required=True, metavar="FILE", help="The problem file to write.")
def generate(kind: str, settings: tuple[str, ...], seed: int, output: Path) -> None:
    """Write a random problem of a KIND such as network-design."""
    fields = parse_settings(settings)
    if "seed" in fields:
        raise InputError("give the seed with --seed, not with --set")
    generator = registry.load("generator", kind)
    write_text(output, documents.dump(generator(seed=seed, **fields)))
    terminal.warn(f"Wrote {output}")


@click.command()
@solver_option("scip")
@verbose_option
def demo(solver: str, verbose: bool) -> None:
    """Compare callback, loop and compact on a shipped sample."""
    rows = []
    with terminal.showing_decisions(verbose):
        problem, reading, _ = load_problem(registry.load("sample", "demo"), {})
        terminal.labelled(reading | _DEMO_METHODS)
        for method in _DEMO_METHODS:
            with terminal.progress_line(f"{method} ") as progress:
                solution = problem.solve(solver=solver, method=method, threads=1, progress=progress)
            rows.append(_demo_row(method, solution))
            if solution.status is Status.INTERRUPTED:
                break
    terminal.say()
    terminal.table(rows)


def _demo_row(method: str, solution: Solution) -> dict[str, Any]:
    return {
        "method": method,
        "solver": solution.solver,
        "status": str(solution.status),
        "objective": solution.objective,
        "verified": "yes" if solution.verified else "no",
        "solves": solution.statistics.iterations,
        "nodes": solution.statistics.nodes,
        "cuts": solution.statistics.cuts,
        "seconds": round(solution.seconds, 2),
    }
