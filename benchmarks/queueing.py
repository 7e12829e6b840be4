"""Queueing-delay routing on Kozerski and Karbowski's largest network, beside their generalized Benders."""

from harness import Page, peak_memory, side_by_side, speed_up, timed

import instances
from formulations import QueueingRouting


def bottlenecks(producers: int, customers: int, perturbation: float, paths: bool = True) -> QueueingRouting:
    """With the factors that give their Table II."""
    sizes = {"producers": producers, "customers": customers, "bottleneck_factor": 6, "customer_factor": 30}
    return QueueingRouting(instances.generate("bottleneck", perturbation=perturbation, paths=paths, **sizes))


def main() -> None:
    page = Page("Queueing-delay routing", __file__, ["clarabel"])
    title = "200 producers, 5 bottlenecks, 400 customers: 400,000 given paths"
    page.table(title, "Capacities", "Delay", "split-cuts", "projection", "Speed-up", "MB")
    ratios = []
    for label, perturbation in {"as given": 0, "perturbed by 30%": 0.3}.items():
        problem = bottlenecks(200, 400, perturbation)
        ours = side_by_side(timed(problem), rounds=3)[0]
        theirs = timed(problem, "split-cuts")()
        ratios.append(speed_up(theirs, ours))
        memory = peak_memory(f"from queueing import *; bottlenecks(200, 400, {perturbation}).solve()")
        page.row([label, f"{ours.objective:.4f}", theirs, ours, ratios[-1], memory])
    page.mean(ratios, 20)

    page.table("Growth, with perturbed capacities and paths by generation", "Demands", "projection", "MB")
    for producers, customers in ((200, 400), (640, 1250)):
        seconds = timed(bottlenecks(producers, customers, 0.3, paths=False))()
        code = f"from queueing import *; bottlenecks({producers}, {customers}, 0.3, False).solve()"
        page.row([f"{producers * customers:,}", seconds, peak_memory(code)])
    page.save()


if __name__ == "__main__":
    main()
