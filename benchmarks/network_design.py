"""Network design beside the solvers' own methods. Name parts, such as ``headline``, to run only those."""

import json
import random
import subprocess
import sys
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

from harness import Page, Timing, by_cplex_benders, data_folder, peak_memory, side_by_side, speed_up, timed

import instances
from formulations import NetworkDesign
from formulations.network_design import methods
from formulations.network_design.heuristics import repair
from formulations.network_design.layout import lay_out
from formulations.network_design.master import projected
from formulations.network_design.master.flows import compact_model
from formulations.network_design.read import read_statement
from mipcallbacks import LicenceLimitError
from mipcallbacks.data.network import Network

SNDLIB = data_folder("sndlib")
ON_SCIP = ["pdh", "abilene", "atlanta", "nobel-germany", "newyork"]
ON_CPLEX = ["pdh", "di-yuan", "abilene", "atlanta", "nobel-germany"]
# The least cost that was known before: from earlier runs, or MIPLIB's best.
OTHERS = {
    "di-yuan": 3531200,
    "janos-us": 1491616,
    "polska": 38565,
    "france": 76174,
    "nobel-eu": 1466480,
    "nobel-us": 4342000,
    "geant": 137175,
    "dfn-bwin": 130901.6,
    "sun": 912.95,
    "cost266": None,
}
COMPUTED = {
    "polska U-U-M": 23619,
    "polska D-B-M": 15717,
    "janos-us D-D-M": 1492707,
    "di-yuan U-U-E": 656600,
    "c33": 423848,
    "c35": 371475,
    "r01.1": 74079,
    "r04.1": 31730,
    "r04.7": 68291.667,
}
MIPLIB = {
    "dfn-gwin U-U-M": 38752,
    "germany50 D-B-M": 473840,
    "germany50 U-U-M": 628490,
    "zib54 U-U-E": 10334015.82,
    "cost266 U-U-E": 25148940.56,
    "dfn-bwin D-B-E": 73623.79,
    "ta1 U-U-M": 7518328.2,
    "ta2 U-U-E": 37871728.59,
}


def read(name: str) -> Network:
    """An SNDlib network as ``smnd`` or with the start of a model code, or a Canad instance."""
    name, _, model = name.partition(" ")
    if not (path := SNDLIB / f"{name}.txt").exists():
        return instances.read(next(data_folder("canad").glob(f"*/{name}.dow")))
    return instances.read(path, **({"model": f"{model}-N-C-A-N-N"} if model else {"problem": "smnd"}))


def perturbed(name: str, seed: int) -> Network:
    draw, network = random.Random(seed).uniform, read(name)
    demands = [
        replace(d, values={**d.values, "amount": d.values["amount"] * draw(0.6, 1.4)})
        for d in network.demands
    ]
    return replace(network, demands=demands)


def headline(page: Page) -> None:
    page.table(
        "SCIP", "Network", "compact", "loop", "callback", "Outside the solver", "Speed-up over compact"
    )
    ratios = []
    for name in ON_SCIP:
        problem = NetworkDesign(read(name))
        callback, loop, compact = side_by_side(*(timed(problem, m) for m in ("callback", "loop", "compact")))
        solution = problem.solve(solver="scip", threads=1)
        ratios.append(speed_up(compact, callback))
        page.row(
            [
                name,
                compact,
                loop,
                callback,
                f"{solution.statistics.plugin_seconds / solution.seconds:.0%}",
                ratios[-1],
            ]
        )
    page.mean(ratios, 60)

    page.table(
        "CPLEX", "Network", "compact", "CPLEX's Benders", "loop", "callback", "Speed-up over its Benders"
    )
    ratios = []
    for name in ON_CPLEX:
        model = compact_model(lay_out(read_statement(read(name)), reduce=True), per_demand=False)
        runs = (timed(NetworkDesign(read(name)), m, solver="cplex") for m in ("callback", "loop", "compact"))
        callback, loop, compact, theirs = side_by_side(*runs, partial(by_cplex_benders, model, 60))
        ratios.append(speed_up(theirs, callback))
        page.row([name, compact, theirs, loop, callback, ratios[-1]])
    page.mean(ratios, 2)

    page.table("The command, with its kernels compiled", "Solver", "Start-up")
    for solver in ("scip", "cplex"):
        page.row([solver, sorted(start_up(solver) for _ in range(3))[1]])


def start_up(solver: str) -> float:
    options = ["--problem", "smnd", "--solver", solver, "--threads", "1", "--json"]
    command, started = (
        [sys.executable, "-m", "mipcallbacks", "solve", str(SNDLIB / "pdh.txt"), *options],
        time.perf_counter(),
    )
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        answer = json.loads(process.stdout.readline())
        return time.perf_counter() - started - answer["seconds"]


def losses(page: Page) -> None:
    """The generated and perturbed instances were not used in tuning, and so check the rule."""
    page.table(
        "Against compact, one run of at most 10 s", "Instance", "Solver", "compact", "callback", "Verdict"
    )
    cases = [(name, read(name), "cplex") for name in ("polska", "nobel-us", "r04.1")]
    canad = ("c33", "c35", "c41", "c49", "c25_100_10_F_T_5", "r04.7", "r07.4", "r10.2", "r13.5")
    cases += [(name, read(name), "scip") for name in ("di-yuan", "polska", "nobel-us", *canad)]
    cases += [(f"{name}, perturbed", perturbed(name, 11), "cplex") for name in ("abilene", "atlanta", "pdh")]
    for k, more in enumerate(
        [{}, {"unit_cost": 0.03}, {"fixed_cost": 2}, {"module_capacity": 4}, {"modules": 3}]
    ):
        network = instances.generate("network-design", seed=100 + k, nodes=8, links=13, **more)
        cases += [(f"generated {more or ''}", network, solver) for solver in ("scip", "cplex")]
    for name, network, solver in cases:
        ours, compact = (
            timed(NetworkDesign(network), m, solver=solver, time_limit=10)() for m in (None, "compact")
        )
        is_fine = (
            ours.seconds <= 1.5 * compact.seconds + 0.5
            if ours.is_proven or compact.is_proven
            else ours.gap <= compact.gap
        )
        page.row(
            [name, solver, compact, ours, "" if is_fine and ours.is_proven >= compact.is_proven else "a loss"]
        )


def designs(page: Page) -> None:
    page.table(
        "A verified design for every network, on SCIP with a limit of 2 s", "Network", "Cost", "Gap", "Time"
    )
    for path in sorted(SNDLIB.glob("*.txt")):
        found = NetworkDesign(instances.read(path)).solve(solver="scip", threads=1, time_limit=2)
        page.row(
            [
                path.stem,
                f"{found.objective:.7g}" if found.verified else "none",
                f"{found.gap:.1%}",
                found.seconds,
            ]
        )
    code = (
        "from network_design import *; NetworkDesign(read('brain D-B-M')).solve(solver='scip', time_limit=8)"
    )
    page.say(f"\nPeak memory on brain after 8 s: {peak_memory(code)} MB.")


def survivable(page: Page) -> None:
    page.table(
        "Any single link may fail, on SCIP with at most 15 s", "Network", "Cost", "compact", "callback"
    )
    for name in ("polska", "pdh", "nobel-us"):
        problem = NetworkDesign(instances.read(SNDLIB / f"{name}.txt", model="U-U-M-N-C-A-N-U"))
        ours, compact = (timed(problem, method, time_limit=15)() for method in (None, "compact"))
        page.row([name, f"{ours.objective:.8g}", compact, ours])


def ablation(page: Page) -> None:
    def without(name: str):
        run = methods.run
        return patch.object(methods, "run", lambda model, plugins, options: run(
            model, [each for each in plugins if name != (each.name or each.separate.__name__)], options
        ))  # fmt: skip

    changes = {
        name: without(name) for name in ("nothing", "cutsets", "unions", "partitions", "linking", "repair")
    }
    changes["warm-up"] = patch.object(methods, "WARM_UP", False)
    names = ["atlanta", "nobel-germany", "newyork", "r05.5", "polska", "dfn-bwin", "di-yuan U-U-E"]
    page.table("Ablation, on SCIP with at most 4 s", "Without", *names)
    for label, change in changes.items():
        with change:
            page.row([label, *(timed(NetworkDesign(read(name)), time_limit=4)() for name in names)])


def long_ablation(page: Page) -> None:
    """Of the parts that act only in a large tree."""
    changes = {
        "nothing": nullcontext(),
        "totals": patch.object(projected, "MAX_TOTALS_NODES", 0),
        "annealing": patch.object(repair, "FIRST_ANNEALING", float("inf")),
    }
    names = ["sun", "dfn-bwin", "nobel-us", "geant"]
    page.table("Ablation, on CPLEX with at most 15 s", "Without", *names)
    for label, change in changes.items():
        with change:
            runs = (timed(NetworkDesign(read(name)), solver="cplex", time_limit=15)() for name in names)
            page.row([label, *(f"{each.objective:.7g} (gap {each.gap:.2%})" for each in runs)])


def long_runs(page: Page, title: str, known: dict[str, float | None], limit: float) -> None:
    """On CPLEX where its free edition takes the master."""
    page.table(f"{title}, at most {limit} s", "Instance", "Solver", "Known cost", "Cost", "Time")
    for name, cost in known.items():
        problem = NetworkDesign(read(name))
        try:
            solver = "scip" if name[0] in "cr" and name[1].isdigit() else "cplex"
            timing: Timing = timed(problem, solver=solver, time_limit=limit)()
        except LicenceLimitError:
            solver, timing = "scip", timed(problem, time_limit=limit)()
        page.row(
            [
                name,
                solver,
                *("" if each is None else f"{each:.10g}" for each in (cost, timing.objective)),
                timing,
            ]
        )
        page.save()


PARTS = {
    "headline": headline,
    "losses": losses,
    "designs": designs,
    "survivable": survivable,
    "ablation": ablation,
    "long-ablation": long_ablation,
    "computed": partial(
        long_runs, title="Known optima under SNDlib's models, and Canad", known=COMPUTED, limit=300
    ),
    "proofs": partial(long_runs, title="The thesis's other ten networks", known=OTHERS, limit=600),
    "miplib": partial(long_runs, title="MIPLIB's cases", known=MIPLIB, limit=600),
}


def main() -> None:
    page = Page("Network design", __file__, in_parts=True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part](page)
        page.save()


if __name__ == "__main__":
    main()
