"""Network design on SNDlib's networks, in the single-module reading, beside the solvers' own methods."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

from harness import GAP, Page, Timing, by_cplex_benders, data_folder, side_by_side, speed_up

import instances
from formulations import NetworkDesign
from formulations.network_design.compact import compact_model
from formulations.network_design.layout import lay_out
from formulations.network_design.statement import state
from mipcallbacks.graph.network import Network

SNDLIB = data_folder("sndlib")
ON_SCIP = ["pdh", "abilene", "atlanta", "nobel-germany", "newyork"]
ON_CPLEX = ["pdh", "di-yuan", "abilene", "atlanta", "nobel-germany"]
TIME_LIMIT = 60


def read(name: str) -> Network:
    return instances.read(SNDLIB / f"{name}.txt", problem="smnd")


def by_methods(
    network: Network, solver: str, *methods: str, time_limit: float = TIME_LIMIT
) -> list[Callable[[], Timing]]:
    solve = partial(NetworkDesign(network).solve, solver=solver, time_limit=time_limit, gap=GAP, threads=1)
    return [lambda method=method: Timing.of(solve(method=method)) for method in methods]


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
        callback, loop, compact = side_by_side(*by_methods(read(name), "scip", "callback", "loop", "compact"))
        ratios.append(speed_up(compact, callback))
        page.row([name, compact, loop, callback, ratios[-1]])
    page.mean(ratios, 25)

    page.table(
        "CPLEX", "Network", "compact", "CPLEX's Benders", "loop", "callback", "Speed-up over its Benders"
    )
    ratios = []
    for name in ON_CPLEX:
        model = compact_model(lay_out(state(read(name)), reduce=True), per_demand=False)
        callback, loop, compact, theirs = side_by_side(
            *by_methods(read(name), "cplex", "callback", "loop", "compact"),
            partial(by_cplex_benders, model, TIME_LIMIT),
        )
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
        callback, compact = side_by_side(*by_methods(network, "cplex", "callback", "compact", time_limit=20))
        page.row([name, compact, callback])
    page.save()


if __name__ == "__main__":
    main()
