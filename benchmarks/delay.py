"""Delay-constrained routing, beside the cone model on SCIP and Sorbera's nested method."""

import statistics

from harness import Page, data_folder, peak_memory, side_by_side, speed_up, timed

import instances
from formulations import DelayRouting
from mipcallbacks.data.network import Network

ZOO = ("Cogentco", "Colt", "DialtelecomCz", "Pern")
WAXMAN = {100: 414, 200: 1550, 300: 3630, 500: 9738}
FLOWS, NESTED_FLOWS, SAMPLE, LIMIT = 600, 60, 2, 8


def waxman(nodes: int, arcs: int, flows: int) -> Network:
    return instances.generate("waxman", nodes=nodes, arcs=arcs, flows=flows)


def milliseconds(problem: DelayRouting, method: str | None = None) -> list[object]:
    """The share that is proven, the median and the worst."""
    flows = problem.solve(method=method, solver="scip", threads=1).demands
    times, proven = (
        [1e3 * flow.seconds for flow in flows],
        sum(f.status in ("optimal", "infeasible") for f in flows),
    )
    return [f"{proven / len(flows):.1%}", statistics.median(times), max(times)]


def first(network: Network, start: int, end: int) -> DelayRouting:
    return DelayRouting(network, demands=[dict(demand.values) for demand in network.demands[start:end]])


def main() -> None:
    page = Page("Delay-constrained routing", __file__)
    networks = {
        name: instances.generate("delay-routing", topology=data_folder("zoo") / f"{name}.gml", flows=FLOWS)
        for name in ZOO
    }
    networks |= {f"Waxman {nodes}": waxman(nodes, arcs, FLOWS) for nodes, arcs in WAXMAN.items()}
    columns = [
        f"{method}: {what}" for method in ("ranges", "nested") for what in ("proven", "median", "worst")
    ]
    page.table(
        f"Milliseconds a flow, of {FLOWS} (nested: the first {NESTED_FLOWS})", "Network", "Arcs", *columns
    )
    for name, network in networks.items():
        nested = milliseconds(first(network, 0, NESTED_FLOWS), "nested")
        page.row([name, f"{len(network.arcs):,}", *milliseconds(DelayRouting(network)), *nested])

    page.table(
        f"The first {SAMPLE} flows, at most {LIMIT} s each",
        "Network",
        "Flow",
        "compact",
        "callback",
        "ranges",
        "Speed-up",
    )
    ratios = []
    for name, network in networks.items():
        for k in range(SAMPLE):
            problem = first(network, k, k + 1)
            ours, callback = side_by_side(timed(problem), timed(problem, "callback"), rounds=3)
            compact = timed(problem, "compact", time_limit=LIMIT)()
            ratios.append(speed_up(compact, ours))
            page.row([name, k + 1, compact, callback, ours, f"{ratios[-1]:,.0f}"])
    page.mean(ratios, 200)

    page.table("Growth: milliseconds a flow, of 100", "Arcs", "Proven", "Median", "Worst", "Peak MB")
    for arcs in (1_000, 10_000, 100_000):
        memory = peak_memory(f"from delay import *; DelayRouting(waxman({arcs // 20}, {arcs}, 10)).solve()")
        page.row([f"{arcs:,}", *milliseconds(DelayRouting(waxman(arcs // 20, arcs, 100))), memory])
    page.save()


if __name__ == "__main__":
    main()
