"""Network design on SNDlib's networks, in the single-module reading, beside the solvers' own methods."""

import json
import os
import subprocess
import sys
import time
from functools import partial

from harness import GAP, Page, Timing, data_folder, speed_up, timed

import instances
from formulations import NetworkDesign
from formulations.network_design.compact import compact_model
from formulations.network_design.layout import lay_out
from formulations.network_design.statement import state
from mipcallbacks.backends.cplex import CplexBackend
from mipcallbacks.graph.network import Network

SNDLIB = data_folder("sndlib")
ON_SCIP = ["pdh", "abilene", "atlanta", "nobel-germany", "newyork"]
ON_CPLEX = ["pdh", "di-yuan", "abilene", "atlanta", "nobel-germany"]
TIME_LIMIT = 60


def read(name: str) -> Network:
    return instances.read(SNDLIB / f"{name}.txt", problem="smnd")


def by_method(network: Network, solver: str, method: str, time_limit: float = TIME_LIMIT) -> Timing:
    solve = partial(NetworkDesign(network).solve, time_limit=time_limit, gap=GAP, threads=1)
    return timed(lambda: Timing.of(solve(solver=solver, method=method)))


def by_cplex_benders(network: Network) -> Timing:
    """On the compact model. Only CPLEX's own solve is timed: no building, callback or verification."""
    backend = CplexBackend.load(compact_model(lay_out(state(network), reduce=True), per_demand=False))
    backend.tune({"benders.strategy": 3, "threads": 1, "mip.tolerances.mipgap": GAP, "timelimit": TIME_LIMIT})
    started = time.perf_counter()
    backend.native.solve()
    seconds, solution = time.perf_counter() - started, backend.native.solution
    return Timing(seconds, solution.get_objective_value(), solution.MIP.get_mip_relative_gap())


def command_line(name: str, solver: str) -> tuple[float, int]:
    """The seconds that the command spends outside the solve, and its peak memory in MB."""
    options = ["--problem", "smnd", "--solver", solver, "--threads", "1", "--json"]
    command = [sys.executable, "-m", "mipcallbacks", "solve", str(SNDLIB / f"{name}.txt"), *options]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        answer = process.stdout.readline()
        seconds = time.perf_counter() - started
        _, _, usage = os.wait4(process.pid, 0)
    return seconds - json.loads(answer)["seconds"], round(usage.ru_maxrss * 1024 / 1e6)


def main() -> None:
    page = Page("Network design", __file__)
    command_line(ON_SCIP[0], "scip")  # compiles
    page.table("The command, with its kernels compiled", "Network", "Solver", "Start-up", "Peak memory, MB")
    for solver, names in ("scip", ON_SCIP), ("cplex", ON_CPLEX):
        for name in names:
            runs = sorted(command_line(name, solver) for _ in range(3))
            page.row([name, solver, runs[1][0], max(memory for _, memory in runs)])

    page.table("SCIP", "Network", "compact", "loop", "callback", "Speed-up over compact")
    ratios = []
    for name in ON_SCIP:
        compact, loop, callback = (by_method(read(name), "scip", m) for m in ("compact", "loop", "callback"))
        ratios.append(speed_up(compact, callback))
        page.row([name, compact, loop, callback, ratios[-1]])
    page.mean(ratios, 25)

    page.table(
        "CPLEX", "Network", "compact", "CPLEX's Benders", "loop", "callback", "Speed-up over its Benders"
    )
    ratios = []
    for name in ON_CPLEX:
        theirs = timed(partial(by_cplex_benders, read(name)))
        compact, loop, callback = (by_method(read(name), "cplex", m) for m in ("compact", "loop", "callback"))
        ratios.append(speed_up(theirs, callback))
        page.row([name, compact, theirs, loop, callback, ratios[-1]])
    page.mean(ratios, 1)

    page.table("Where projection loses, on CPLEX with 20 s", "Network", "compact", "callback")
    sizes = {"nodes": 8, "links": 13, "demands": 30, "module_capacity": 60}
    losses = {
        "polska (set-up costs)": read("polska"),
        "nobel-us (many small modules)": read("nobel-us"),
        "generated, with high routing costs": instances.generate(
            "network-design", seed=2, unit_cost=0.02, **sizes
        ),
    }
    for name, network in losses.items():
        page.row([name, *(by_method(network, "cplex", method, 20) for method in ("compact", "callback"))])
    page.save()


if __name__ == "__main__":
    main()
