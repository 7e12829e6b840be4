"""Capacity assignment on SCIP, beside the compact model with cones."""

from harness import Page, data_folder, speed_up, timed

import instances
from formulations import CapacityAssignment

LIMIT = 30


def main() -> None:
    page = Page("Capacity assignment", __file__)
    title = f"Generated networks, one run of at most {LIMIT} s"
    page.table(title, "Nodes, links, demands", "Seed", "Cost", "compact", "callback", "Speed-up")
    ratios = []
    for nodes, links, demands in ((4, 5, 10), (5, 7, 12), (6, 8, 15)):
        for seed in (1, 2):
            sizes = {"nodes": nodes, "links": links, "demands": demands}
            problem = CapacityAssignment(instances.generate("capacity-assignment", seed=seed, **sizes))
            ours, compact = (timed(problem, m, time_limit=LIMIT)() for m in ("callback", "compact"))
            ratios.append(speed_up(compact, ours))
            page.row(
                [f"{nodes}, {links}, {demands}", seed, f"{ours.objective:.6g}", compact, ours, ratios[-1]]
            )
    page.mean(ratios, 5)

    page.table("polska at 55% of its demand, with a mean delay of 0.02", "Method", "Cost", "Time")
    network = instances.read(data_folder("sndlib") / "polska.txt")
    problem = CapacityAssignment(network, demand_scale=0.55, max_delay=0.02)
    for method in ("callback", "compact"):
        timing = timed(problem, method, time_limit=LIMIT)()
        page.row([method, "none" if timing.objective is None else f"{timing.objective:.6g}", timing])
    page.save()


if __name__ == "__main__":
    main()
