"""Convex flow on all SNDlib networks, beside the compact conic models."""

from collections.abc import Callable

from harness import Page, Timing, cut_off, data_folder, peak_memory, side_by_side, speed_up, timed

import instances
from formulations import ConvexFlow

GAP = 1e-3
COSTS = ("quadratic", "kleinrock")
LIMIT = 5


def network(name: str, cost: str) -> ConvexFlow:
    """The SNDlib network with this cost function on every arc."""
    return ConvexFlow(instances.read(data_folder("sndlib") / f"{name}.txt"), cost_function=cost)


def baseline(problem: ConvexFlow, method: str) -> Callable[[], Timing]:
    """Without the time that it takes to turn arc flows into paths."""

    def run() -> Timing:
        solution = problem.solve(method=method, gap=GAP, threads=1)
        return Timing.of(solution, GAP)._replace(
            seconds=solution.seconds - solution.statistics.plugins["paths"].seconds
        )

    return run


def size(name: str) -> int:
    """Links × demands."""
    read = instances.read(data_folder("sndlib") / f"{name}.txt")
    return len(read.arcs) * len(read.demands)


def main() -> None:
    page = Page("Convex flow", __file__, ["clarabel"])
    paths = data_folder("sndlib").glob("*.txt")
    names = sorted((path.stem for path in paths if "type: network" in path.read_text()[:99]), key=size)
    page.table("All networks, to 0.1%", "Network", "Cost", "Objective", "inner", "projection")
    for name in names:
        for cost in COSTS:
            runs = (timed(network(name, cost), method, gap=GAP) for method in ("projection", "inner"))
            projection, inner = side_by_side(*runs, rounds=1)
            page.row([name, cost, f"{projection.objective:.6g}", inner, projection])

    methods = ("compact-per-demand", "compact")
    title = f"The eight with most links × demands, at most {LIMIT} s for compact-per-demand"
    page.table(title, "Network", "Cost", *methods, "projection", *(f"Speed-up over {m}" for m in methods))
    ratios = []
    for name in names[-8:]:
        for cost in COSTS:
            problem = network(name, cost)
            ours, per_source = side_by_side(timed(problem, gap=GAP), baseline(problem, "compact"), rounds=3)
            per_demand = cut_off(baseline(problem, "compact-per-demand"), LIMIT)
            ratios.append((speed_up(per_demand, ours), speed_up(per_source, ours)))
            page.row([name, cost, per_demand, per_source, ours, *ratios[-1]])
    for method, each, target in zip(methods, zip(*ratios, strict=True), (35, 5), strict=True):
        page.mean(each, target, over=method)

    page.table("Peak memory", "Network", "MB")
    page.row(
        ["brain", peak_memory("from convex_flow import *; network('brain', 'kleinrock').solve(gap=GAP)")]
    )
    page.save()


if __name__ == "__main__":
    main()
