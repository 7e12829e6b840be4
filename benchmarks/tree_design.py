"""Feeders and capacitated trees on SCIP, beside the compact model."""

from harness import Page, data_folder, peak_memory, side_by_side, speed_up, timed

import instances
from formulations import TreeDesign

FEEDERS = ["case33bw", "case70da", "case118zh", "case136ma"]
TREE_LIMIT = 30


def feeder(name: str) -> TreeDesign:
    return TreeDesign(instances.read(data_folder("feeders") / f"{name}.m"))


def terminals(name: str, capacity: int) -> TreeDesign:
    return TreeDesign(instances.read(data_folder("cmst") / "capmst1.txt", instance=name, capacity=capacity))


def main() -> None:
    page = Page("Tree design", __file__)
    page.table("Feeders", "Feeder", "Loss, kW", "compact", "loop", "callback", "Speed-up over compact")
    ratios = []
    for name in FEEDERS:
        runs = (timed(feeder(name), method) for method in ("callback", "loop", "compact"))
        callback, loop, compact = side_by_side(*runs, rounds=1 if name in FEEDERS[2:] else 3)
        ratios.append(speed_up(compact, callback))
        page.row([name, f"{callback.objective:.4f}", compact, loop, callback, ratios[-1]])
    page.mean(ratios, 10)
    largest = timed(feeder("case533mt_hi"))()
    page.say(f"\ncase533mt_hi: {largest.objective:.4f} kW in {largest} s.")

    title = f"Capacitated trees of 40 terminals, one run of at most {TREE_LIMIT} s"
    page.table(title, "Instance", "Capacity", "Cost", "compact", "callback", "Speed-up")
    ratios = []
    for name in (f"{kind}40-{k}" for kind in ("tc", "te") for k in range(1, 6)):
        for capacity in (5, 10):
            problem = terminals(name, capacity)
            callback, compact = (timed(problem, m, time_limit=TREE_LIMIT)() for m in ("callback", "compact"))
            ratios.append(speed_up(compact, callback))
            page.row([name, capacity, f"{callback.objective:.0f}", compact, callback, ratios[-1]])
    page.mean(ratios, 10)

    page.table("80 terminals, to be proven within 120 s", "Instance", "Capacity", "Cost", "callback")
    for name in (f"tc80-{k}" for k in range(1, 6)):
        for capacity in (10, 20):
            callback = timed(terminals(name, capacity), time_limit=120)()
            page.row([name, capacity, f"{callback.objective:.0f}", callback])

    page.table("Peak memory", "Instance", "MB")
    for name, problem_code in {
        "case533mt_hi": "feeder('case533mt_hi')",
        "tc80-1, capacity 10": "terminals('tc80-1', 10)",
    }.items():
        page.row([name, peak_memory(f"from tree_design import *; timed({problem_code})()")])
    page.save()


if __name__ == "__main__":
    main()
