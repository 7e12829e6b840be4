"""``mipcallbacks compare``."""

from pathlib import Path
from typing import Any

import click

from mipcallbacks.campaigns import display
from mipcallbacks.campaigns.campaign import Campaign, DisagreementError
from mipcallbacks.campaigns.compare import compare as run_campaign
from mipcallbacks.core.errors import InputError
from mipcallbacks.problems.files import load_problem

from . import terminal
from .arguments import PATH, parse_settings, require_outputs, settings_option


@click.command()
@click.argument("files", type=PATH, nargs=-1, required=True, metavar="FILE...")
@click.option("--problem", metavar="P", help="Such as network-design or smnd. Default: each file's.")
@click.option("--methods", metavar="M,M", help="Default: the fastest, callback, loop and compact.")
@click.option(
    "--solvers", default="scip", metavar="S,S", help="Of auto, gurobi, cplex and scip. Default: scip."
)
@click.option("--seeds", default="0", metavar="N,N", help="For the solver and our heuristics. Default: 0.")
@settings_option
@click.option("--time-limit", default=60.0, metavar="S", help="Seconds for each run. Default: 60.")
@click.option("--memory-limit", default=4000.0, metavar="MB", help="For each run. Default: 4000.")
@click.option("--gap", default=1e-4, metavar="G", help="The relative gap to prove. Default: 1e-4.")
@click.option("--threads", default=1, metavar="N", help="For each run. Default: 1.")
@click.option("--jobs", default=1, metavar="N", help="Runs at once on this machine. Default: 1.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--results",
    type=PATH,
    default="campaign.jsonl",
    metavar="FILE",
    help="Rows go here, and are resumed from here. Default: campaign.jsonl.",
)
@click.option("--report", type=PATH, metavar="PAGE", help="Write an HTML report.")
@click.option("--csv", type=PATH, metavar="FILE", help="Write the rows as CSV.")
def compare(
    files: tuple[Path, ...],
    problem: str | None,
    methods: str | None,
    solvers: str,
    seeds: str,
    settings: tuple[str, ...],
    results: Path,
    report: Path | None,
    csv: Path | None,
    **options: Any,
) -> None:
    """Run files × methods × solvers × seeds, each in its own process, and check that they agree."""
    if not all(seed.isdecimal() for seed in _words(seeds)):
        raise InputError(f"--seeds takes whole numbers with commas between them, not {seeds!r}")
    fields = parse_settings(settings, problem)
    inputs = [each for file in files for each in load_problem(file, fields).files]
    require_outputs(inputs, results=results, report=report, csv=csv)
    try:
        with terminal.progress_bar() as progress:
            campaign = run_campaign(
                files,
                methods=None if methods is None else _words(methods),
                solvers=_words(solvers),
                seeds=map(int, _words(seeds)),
                settings=fields,
                results=results,
                progress=progress,
                **options,
            )
    except DisagreementError as error:
        campaign = error.campaign
    except KeyboardInterrupt:
        terminal.warn(f"Stopped. The same command goes on from what {results} holds.")
        raise SystemExit(1) from None
    if report is not None:
        campaign.report(report)
    if csv is not None:
        campaign.to_csv(csv)
    _print_campaign(campaign)
    if campaign.disagreements:
        raise SystemExit(1)


def _print_campaign(campaign: Campaign) -> None:
    terminal.table(display.run_cells(campaign.rows), display.WORD_COLUMNS)
    for line in (*display.messages(campaign.rows), "", display.MEANS):
        terminal.say(line)
    terminal.table(display.mean_cells(campaign.rows), display.WORD_COLUMNS)
    if display.has_gurobi_timings(campaign.rows):
        terminal.say(display.GUROBI_NOTE)
    for each in campaign.disagreements:
        terminal.warn(f"error: the methods disagree on {each}")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]
