"""``mipcallbacks solve``."""

import json
from pathlib import Path
from typing import Any

import click

from mipcallbacks.core.errors import InputError
from mipcallbacks.problems.files import load_problem
from mipcallbacks.problems.solution import Solution, document

from . import terminal
from .inputs import PATH, parse_settings, require_outputs, settings_option, solver_option

_TABLE_ROWS = 50


@click.command()
@click.argument("file", type=PATH)
@click.option("--problem", metavar="P", help="Such as network-design or smnd. Default: the file's.")
@click.option("--method", metavar="M", help="Such as callback, loop or compact. Default: the fastest.")
@solver_option("auto")
@settings_option
@click.option("--time-limit", type=float, metavar="S", help="In seconds.")
@click.option("--gap", default=1e-4, metavar="G", help="The relative gap to prove. Default: 1e-4.")
@click.option("--threads", type=int, metavar="N", help="Default: the solver's.")
@click.option("--seed", type=int, metavar="N", help="The solver's random seed.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
@click.option("--output", type=PATH, metavar="SOLUTION", help="Save the solution.")
@click.option("--plot", type=PATH, metavar="IMAGE", help="Draw it, as .png, .svg or .pdf.")
@click.option("--export", type=PATH, metavar="FILE", help="Also write it in SNDlib's solution format.")
def solve(
    file: Path,
    problem: str | None,
    settings: tuple[str, ...],
    as_json: bool,
    output: Path | None,
    export: Path | None,
    plot: Path | None,
    seed: int | None,
    **options: Any,
) -> None:
    """Solve a problem file, or a model in MPS or LP format, and verify the answer."""
    fields = parse_settings(settings) | ({} if problem is None else {"problem": problem})
    options |= {} if seed is None else {"seed": seed}
    if plot is not None:
        from mipcallbacks.pictures.drawing import image_format

        image_format(plot)
    with terminal.standard_output_kept_clean(), terminal.progress_line() as progress:
        loaded, reading, inputs = load_problem(file, fields)
        require_outputs(inputs, output=output, export=export, plot=plot)
        if export is not None and not getattr(loaded, "_can_export", False):
            raise InputError(
                "--export needs an SNDlib network under an SNDlib model; --output takes any problem"
            )
        solution: Any = loaded.solve(progress=progress, **options)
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
            _print_summary(solution, reading)


def _print_summary(solution: Solution, reading: dict[str, str]) -> None:
    if rows := solution.table():
        terminal.table(rows[:_TABLE_ROWS])
        if len(rows) > _TABLE_ROWS:
            terminal.say(f"... and {len(rows) - _TABLE_ROWS:,} more; --output or --json gives all")
        terminal.say()
    statistics, has_answer = solution.statistics, solution.objective is not None
    bound = f"{terminal.number(solution.bound)} (gap {terminal.percent(solution.gap)})"
    effort = f"; nodes: {statistics.nodes:,}; cuts: {statistics.cuts:,}" * bool(statistics.iterations)
    terminal.labelled(
        {
            **reading,
            "Method": f"{solution.method} on {solution.solver} ({solution.solver_reason})",
            "Status": ": ".join(filter(None, [solution.status, solution.message])),
            "Objective": terminal.number(solution.objective),
            "Bound": bound if has_answer else terminal.number(solution.bound),
            **solution.summary(),
            "Verified": ("yes" if solution.verified else "no") * (solution.answer() is not None),
            "Time": f"{solution.seconds:.2f} s{effort}",
        }
    )
