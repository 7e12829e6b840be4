"""``mc.benders`` beside the compact model, BendersLib and CPLEX's own Benders, and the cost of splitting."""

import argparse
import math
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benders_models import facility_location, fixed_charge_flow, stochastic_location, uncapacitated_location
from harness import GAP, Page, Timing, by_cplex_benders, side_by_side, speed_up

import mipcallbacks as mc
from mipcallbacks.backends.catalogue import SOLVERS
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.decomposition.partition.split import split


def by_benders(model: MatrixModel, solver: str, limit: float, method: str = "callback") -> Timing:
    return Timing.of(mc.benders(model, method=method, solver=solver, time_limit=limit, gap=GAP, threads=1))


def by_scip(model: MatrixModel, limit: float) -> Timing:
    """SCIP's defaults. Only its own solve is timed, with no building and none of our callbacks."""
    backend = SOLVERS["scip"].backend().load(model)
    backend.tune({"limits/time": limit, "limits/gap": GAP})
    scip, started = backend.native, time.perf_counter()
    scip.optimize()
    timing = Timing(
        time.perf_counter() - started, scip.getObjVal() if scip.getNSols() else None, scip.getGap()
    )
    backend.release()
    return timing


def compact(page: Page, limit: float = 120) -> None:
    title = "Capacitated facility location, 60 sites by 250 clients, on SCIP"
    page.table(title, "Capacity over demand", "compact", "callback", "Speed-up")
    ratios = []
    for seed, ratio in enumerate((3, 5, 10)):
        model = facility_location(60, 250, ratio, seed)
        ours, theirs = side_by_side(partial(by_benders, model, "scip", limit), partial(by_scip, model, limit))
        ratios.append(speed_up(theirs, ours))
        page.row([ratio, theirs, ours, ratios[-1]])
    page.mean(ratios, 8)


def benderslib(page: Page, limit: float = 30) -> None:
    """Each of its modes gets a short trial, and the two that get furthest run beside ours."""
    import benders_peer as peer  # needs the bench extra

    models = {
        "Capacitated location, 20 by 45": facility_location(20, 45),
        "Uncapacitated location, 25 by 38": uncapacitated_location(25, 38),
        "Two-stage location, 15 by 30, 30 scenarios": stochastic_location(15, 30, 30),
        "Fixed-charge flow, 10 nodes, 35 arcs, 10 commodities": fixed_charge_flow(10, 35, 10),
    }
    page.table("BendersLib 0.5.1", "Model", "Solver", "Its best mode", "BendersLib", "callback", "Speed-up")
    ratios = []
    for solver in ("scip", "cplex"):
        for name, model in models.items():
            known = by_benders(model, solver, limit).objective or math.inf  # of a checked solution
            trials = {}
            allowed = trial_limit = limit / 6
            for mode in peer.modes(model, solver):
                trial = peer.solve(model, solver, mode, allowed)
                if trial.is_proven and trial.objective > known * (1 + 2 * GAP):
                    print(f"  ({mode}: it calls {trial.objective} optimal, but {known} is feasible)")
                elif trial.is_proven or trial.seconds >= trial_limit:
                    trials[mode] = trial
                    # Twice the best so far, because the machine's speed drifts that much.
                    allowed = min(allowed, 2 * trial.seconds)
            if not trials:
                page.row([name, solver, "none gives a true answer", "", "", ""])
                continue
            ranked = sorted(trials, key=lambda mode: (max(trials[mode].gap, 2 * GAP), trials[mode].seconds))
            finalists = ranked[:2]
            ours, *theirs = side_by_side(
                partial(by_benders, model, solver, limit),
                *(partial(peer.solve, model, solver, mode, limit) for mode in finalists),
                rounds=3,
            )
            best, mode = min(zip(theirs, finalists, strict=True), key=lambda pair: pair[0].seconds)
            ratio, counts = speed_up(best, ours), best.seconds > 1
            if counts:
                ratios.append(ratio)
            page.row([name, solver, mode, best, ours, ratio if counts else f"({ratio:.3g})"])
    page.say(
        f"\nIts modes are ranked by {limit / 6:g} s trials; those that fail or answer wrongly are left out."
    )
    page.say("A speed-up in brackets does not count, because BendersLib takes under a second.")
    if ratios:
        page.mean(ratios, 5)


def cplex(page: Page, limit: float = 60) -> None:
    models = {
        "Capacitated location, 20 by 45, ratio 3": facility_location(20, 45, 3, seed=1),
        "Capacitated location, 30 by 30, ratio 5": facility_location(30, 30, 5, seed=2),
        "Uncapacitated location, 25 by 38": uncapacitated_location(25, 38),
        "Two-stage location, 10 by 8, 10 scenarios": stochastic_location(10, 8, 10),
        "Fixed-charge flow, 10 nodes, 35 arcs, 10 commodities": fixed_charge_flow(10, 35, 10),
        "Fixed-charge flow, 12 nodes, 50 arcs, 14 commodities": fixed_charge_flow(12, 50, 14),
    }
    page.table("CPLEX's automatic Benders", "Model", "Variables", "Rows", "CPLEX's", "auto", "Speed-up")
    ratios = []
    for name, model in models.items():
        ours, theirs = side_by_side(
            partial(by_benders, model, "cplex", limit, "auto"), partial(by_cplex_benders, model, limit)
        )
        ratios.append(speed_up(theirs, ours))
        page.row([name, model.width, len(model.rows), theirs, ours, ratios[-1]])
    page.mean(ratios, 1)


def _split(model: MatrixModel) -> None:
    split(model, model.integer)


def _set_up(model: MatrixModel) -> None:
    """With no time allowed, it stops where it would solve its first LP."""
    mc.benders(model, solver="scip", time_limit=0, threads=1)


def _megabytes(kind: str) -> float:
    return int(re.findall(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def _user_seconds() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_utime


def _measured(step, model: MatrixModel) -> tuple[float, ...]:
    """Wall and user seconds, and the peak of memory beyond the model's own. Linux only."""
    step(facility_location(3, 4))  # imports
    before, user, started = _megabytes("VmRSS"), _user_seconds(), time.perf_counter()
    step(model)
    return time.perf_counter() - started, _user_seconds() - user, _megabytes("VmHWM") - before


def _in_a_new_process(step, model: MatrixModel) -> tuple[float, ...]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, step, model).result()


def splitting(page: Page, limit: float = 0) -> None:
    kinds = {
        "One block": [facility_location(50, 500), facility_location(100, 2500)],
        "A block a scenario": [stochastic_location(20, 50, 48), stochastic_location(20, 50, 483)],
        "Thousands of blocks": [uncapacitated_location(20, 1667), uncapacitated_location(20, 16667)],
    }
    page.table("Splitting", "Model", "Nonzeros", "Split", "User CPU", "MB", "Whole set-up", "User CPU", "MB")
    for name, models in kinds.items():
        jobs = [(step, model) for model in models for step in (_split, _set_up)]
        rounds = [[_in_a_new_process(*job) for job in jobs] for _ in range(1 if limit else 3)]
        medians = [sorted(each)[len(each) // 2] for each in zip(*rounds, strict=True)]
        for model, alone, whole in zip(models, medians[::2], medians[1::2], strict=True):
            page.row([name, f"{len(model.rows.value):,}", *alone, *whole])
    page.say("\nWall time beyond user CPU is mostly the system's handing out of fresh memory.")


def main() -> None:
    sections = {each.__name__: each for each in (compact, benderslib, cplex, splitting)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="?", choices=sections, help="Run only this one and keep the others.")
    parser.add_argument(
        "--smoke", type=float, metavar="S", help="Stop each run after S seconds; save nothing."
    )
    arguments = parser.parse_args()
    page = Page("Benders decomposition", __file__, in_parts=True)
    for solver in ("scip", "cplex"):
        by_benders(facility_location(3, 4), solver, 60)  # imports
    for name in [arguments.section] if arguments.section else sections:
        if arguments.smoke:
            sections[name](page, arguments.smoke)
        else:
            sections[name](page)
            page.save()


if __name__ == "__main__":
    main()
