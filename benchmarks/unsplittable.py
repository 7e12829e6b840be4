"""Unsplittable flow on the twelve networks of Beraud-Sudreau et al., beside U-COMPACT on SCIP."""

from harness import Page, Timing, data_folder, peak_memory, speed_up, timed

import instances
from formulations import ConvexFlow, UnsplittableFlow
from mipcallbacks.data.network import Network

GAP = 1e-3
NETWORKS = "pdh di-yuan polska nobel-us abilene nobel-germany dfn-bwin atlanta dfn-gwin sun newyork ta1"
ROOMY = {"pdh": 3, "di-yuan": 3, "dfn-bwin": 3, "dfn-gwin": 1.25, "ta1": 3}
"""Where the penalty dwarfs the routing cost, a headroom at which nothing is rejected."""
COSTS = ("quadratic", "kleinrock")
LIMIT, SHORT_LIMIT = 60, 8


def network(name: str, cost: str, headroom: float = 1.05) -> Network:
    return instances.read(data_folder("sndlib") / f"{name}.txt", cost_function=cost, headroom=headroom)


def default(page: Page, title: str, headrooms: dict[str, float]) -> dict[tuple[str, str], Timing]:
    page.table(title, "Network", "Cost", "Headroom", "Routing cost", "Penalty", "branch-and-price")
    timings = {}
    for name, headroom in headrooms.items():
        for cost in COSTS:
            found = UnsplittableFlow(network(name, cost, headroom)).solve(gap=GAP, time_limit=LIMIT)
            timings[name, cost] = Timing.of(found, GAP)
            costs = f"{found.routing_cost:.6g}", f"{found.penalty:.6g}"
            page.row([name, cost, headroom, *costs, timings[name, cost]])
    page.say(f"\n{sum(each.is_proven for each in timings.values())} of {len(timings)} are closed.")
    return timings


def main() -> None:
    page = Page("Unsplittable flow", __file__)
    timings = default(page, f"To 0.1% within {LIMIT} s", dict.fromkeys(NETWORKS.split(), 1.05))
    default(page, "With room for every demand", ROOMY)

    title = f"Side by side, one run of at most {SHORT_LIMIT} s"
    page.table(title, "Network", "Cost", "compact", "callback", "branch-and-price", "Speed-up of the default")
    ratios = []
    for name, cost in timings:
        problem, methods = UnsplittableFlow(network(name, cost)), ("compact", "callback", None)
        compact, callback, ours = (timed(problem, m, gap=GAP, time_limit=SHORT_LIMIT)() for m in methods)
        ratios.append(speed_up(compact, ours))
        page.row([name, cost, compact, callback, ours, ratios[-1]])
    page.mean(ratios, 10)

    title = "Tightness with quadratic costs: (relaxation − splittable) ÷ (unsplittable − splittable)"
    page.table(title, "Network", "INNER", "TIGHT-INNER", "PATTERN, within 2 s")
    for name in NETWORKS.split():
        read = network(name, "quadratic")
        low, high = ConvexFlow(read).solve(gap=1e-6).bound, timings[name, "quadratic"].objective
        bounds = (
            UnsplittableFlow(read).relaxation(k, time_limit=2) for k in ("inner", "tight-inner", "pattern")
        )
        page.row([name, *(f"{max(bound - low, 0) / (high - low):.1%}" for bound in bounds)])

    page.table("Linear costs", "Network", "compact", "branch-and-price", "Speed-up")
    for name in ("polska", "nobel-us", "abilene", "nobel-germany", "atlanta", "sun"):
        problem = UnsplittableFlow(network(name, "linear"))
        compact, ours = (timed(problem, m, gap=GAP, time_limit=SHORT_LIMIT)() for m in ("compact", None))
        page.row([name, compact, ours, speed_up(compact, ours)])

    page.table("Peak memory", "Network", "MB")
    code = (
        "from unsplittable import *; UnsplittableFlow(network('newyork', 'kleinrock')).solve(time_limit=15)"
    )
    page.row(["newyork, after 15 s", peak_memory(code)])
    page.save()


if __name__ == "__main__":
    main()
