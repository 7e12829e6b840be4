"""Time and memory as the scenarios grow, and the speed on two workers."""

import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import GAP, Page, Timing, data_folder, peak_memory, side_by_side, speed_up

import mipcallbacks as mc
from mipcallbacks.backends.catalogue import SOLVERS
from mipcallbacks.core.two_stage import TwoStageModel

from .models import two_stage

_COUNTS = (1000, 10_000)
_SAMPLING = (
    "storm's file has 125 scenarios, and equal ones are solved once. So each right-hand side is drawn"
    " by itself from its values in the file, which makes all scenarios differ."
)
_BY_COMMAND = """
import runpy, sys
sys.argv = ["mipcallbacks", "solve", *{arguments!r}]
try:
    runpy.run_module("mipcallbacks", run_name="__main__")
except SystemExit as ended:
    assert not ended.code
"""
_BY_HIGHS = """
import highspy
highs = highspy.Highs()
highs.setOptionValue("threads", 1)
highs.readModel({path!r})
highs.run()
"""


def sampled_storm(count: int, seed: int = 0) -> TwoStageModel:
    """Both sides of a row come from the same scenario of the file."""
    stages, rng = two_stage("storm125"), np.random.default_rng(seed)
    rows, row = np.unique(stages.position, return_inverse=True)
    drawn = rng.choice(len(stages), (count, len(rows)), p=stages.probability / stages.probability.sum())
    values = np.take_along_axis(stages.values, drawn[:, row], axis=0)
    return replace(stages, probability=np.full(count, 1 / count), values=values)


def solved(stages: TwoStageModel, limit: float, workers: Any = 1) -> Timing:
    started = time.perf_counter()
    result = mc.benders(stages, solver="scip", gap=GAP, time_limit=limit, workers=workers)
    return Timing(time.perf_counter() - started, result.objective, result.gap)


def scenario_memory(page: Page, limit: float) -> None:
    """Each run has a process of its own."""
    solved(two_stage("storm125"), limit)  # which compiles, if need be
    page.table("Peak memory on storm125", "Run", "MB", "Times HiGHS's")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "storm125.mps")
        whole = SOLVERS["scip"].backend().load(two_stage("storm125").extensive_form())
        whole.native.writeProblem(path, verbose=False)
        page.row(["HiGHS on the MPS file", highs := peak_memory(_BY_HIGHS.format(path=path)), 1.0])
        for title, file in [("SMPS", str(data_folder("smps") / "storm125.cor.gz")), ("MPS", path)]:
            peak = peak_memory(_BY_COMMAND.format(arguments=[file, "--solver", "scip"]))
            page.row([f"`mipcallbacks solve` on the {title} file", peak, peak / highs])
    page.say("\nThe target is 1.5 times.")


def scenario_growth(page: Page, limit: float) -> None:
    page.table("Sampled scenarios of storm", "Scenarios", "Time", "ms a scenario", "Peak MB")
    for count in (125, *_COUNTS):
        (timing,) = side_by_side(partial(solved, sampled_storm(count), 10 * limit))
        code = f"from real_models.scenarios import *\nsolved(sampled_storm({count}), {10 * limit})"
        page.row([f"{count:,}", timing, 1000 * timing.seconds / count, peak_memory(code)])
    page.say(f"\n{_SAMPLING} The target is near linear growth, and less than 4,000 MB.")


def scenario_workers(page: Page, limit: float) -> None:
    """The cluster has two processes on this machine, and has solved a model before the clock starts."""
    from distributed import Client, LocalCluster

    headings = ("One worker", "Two threads", "Speed-up", "Two Dask workers", "Speed-up")
    page.table("Two workers on sampled scenarios of storm", "Scenarios", *headings)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster, set_as_default=False) as client:
        solved(two_stage("storm125"), limit, client)
        for count in _COUNTS:
            runs = [partial(solved, sampled_storm(count), 10 * limit, workers) for workers in (1, 2, client)]
            one, threads, dask = side_by_side(*runs)
            page.row([f"{count:,}", one, threads, speed_up(one, threads), dask, speed_up(one, dask)])
    page.say("\nThe target is 1.6 times.")


PARTS = (scenario_memory, scenario_growth, scenario_workers)
