"""A user's model on SCIP or CPLEX, and two kinds of table: beside ``solve``, and beside a compact model."""

import math
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import pyscipopt
from docplex.mp.model import Model
from harness import GAP, Page, Timing, side_by_side, speed_up, timed

import mipcallbacks as mc
from mipcallbacks.backends.catalogue import wrap
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.engine.options import Context, Options
from mipcallbacks.engine.solve import run

SECONDS = 20
TITLES = {"scip": "SCIP", "cplex": "CPLEX"}


class UserModel:
    """PySCIPOpt or docplex, whose expressions are written alike."""

    def __init__(self, solver: str) -> None:
        self.solver = solver
        self.native = pyscipopt.Model() if solver == "scip" else Model()
        if solver == "scip":
            self.native.hideOutput()
        self.sum = pyscipopt.quicksum if solver == "scip" else self.native.sum
        self.add = self.native.addCons if solver == "scip" else self.native.add

    def variable(self, upper: float = 1e20, cost: float = 0.0, integer: bool = False):
        if self.solver == "scip":
            return self.native.addVar(ub=upper, obj=cost, vtype="I" if integer else "C")
        variable = (self.native.integer_var if integer else self.native.continuous_var)(ub=upper)
        self.native.objective_expr = self.native.objective_expr + cost * variable
        return variable


def in_a_model(build: Callable, solver: str, seed: int = 0) -> Timing:
    """All that the user waits for. ``build`` takes a ``UserModel``, fills it, and returns the block."""
    model = UserModel(solver)
    started = time.perf_counter()
    block = build(model)
    result = mc.solve(model.native, block.plugins, gap=GAP, threads=1, time_limit=SECONDS, seed=seed)
    solution = block.solution(result)
    assert solution.verified or result.objective is None, solution.message
    return Timing.of(solution)._replace(seconds=time.perf_counter() - started)


def _with_rows(problem, add_rows: Callable, model: UserModel):
    block = problem.add_to(model.native)
    add_rows(model, block)
    return block


def block_with(problem, add_rows: Callable) -> Callable:
    """A ``build`` whose rows come from ``add_rows(model, block)``."""
    return partial(_with_rows, problem, add_rows)


def _spending(model: UserModel, block):
    """The investment, or the whole cost of a block that has none, such as a feeder."""
    investment = getattr(block, "investment", 0.0)
    return investment if any(wrap(model.native).terms(investment).coefficients) else block.cost


def _slack_row(cost: float, model: UserModel, block) -> None:
    model.add(_spending(model, block) <= 10 * cost)


def _priced_budget(cost: float, model: UserModel, block) -> None:
    """What is spent beyond a third of the optimum's cost is a tenth dearer."""
    model.add(_spending(model, block) - model.variable(cost=0.1) <= cost / 3)


def beside_solve(page: Page, title: str, problems: dict) -> None:
    """A table for SCIP, and one for those of the problems that fit CPLEX's free licence."""
    for solver, name in TITLES.items():
        rows = []
        for instance, problem in problems.items():
            with suppress(mc.LicenceLimitError):
                cost = problem.solve(solver=solver, time_limit=SECONDS, threads=1).objective
                builds = [block_with(problem, partial(each, cost)) for each in (_slack_row, _priced_budget)]
                runs = [partial(in_a_model, build, solver) for build in builds]
                alone = timed(problem, solver=solver, time_limit=SECONDS)
                slack, priced, own = side_by_side(*runs, alone, rounds=3)
                ratio = 1 / speed_up(own._replace(row=None), slack)
                rows.append([instance, own, slack, ratio, priced, priced.seconds / own.seconds])
        if rows:
            headings = "Instance", "`solve`", "Slack row", "Ratio", "Priced budget", "Ratio"
            page.table(f"{title}, beside `solve`, on {name}", *headings)
            for row in rows:
                page.row(row)
            means = [statistics.geometric_mean(row[k] for row in rows) for k in (3, 5)]
            page.say(
                f"\nGeometric means of the time over `solve`'s: **{means[0]:.2g}** and **{means[1]:.2g}**."
            )


def _on_highs(model: MatrixModel) -> Timing:
    started = time.perf_counter()
    program = LinearProgram(model, presolve="on", mip_rel_gap=GAP)
    program.require_integer(model.integer.nonzero()[0])
    if program.solve(SECONDS) is not LpStatus.OPTIMAL:
        return Timing(time.perf_counter() - started, None, math.inf)
    return Timing(time.perf_counter() - started, model.sign * program.objective, 0.0)


def _compact(model: MatrixModel, solver: str, seed: int) -> Timing:
    options = Options(solver=solver, gap=GAP, threads=1, time_limit=SECONDS, seed=seed)
    return Timing.of(run(model, [], Context(options)))


def beside_compact(
    page: Page, title: str, cases: dict[str, tuple[Callable, MatrixModel]], seed: int = 0
) -> None:
    """Each case is a ``build`` and the compact model with the same rows, whose building is not timed.

    Beside SCIP, a linear baseline counts on the faster of SCIP and HiGHS.
    """
    for solver, name in TITLES.items():
        rows = []
        for instance, (build, compact) in cases.items():
            with suppress(mc.LicenceLimitError):
                runs = [partial(in_a_model, build, solver, seed), partial(_compact, compact, solver, seed)]
                if solver == "scip" and not compact.extras:
                    runs.append(partial(_on_highs, compact))
                else:  # so that a baseline beyond the licence is found before any time is spent
                    run(compact, [], Context(Options(solver=solver, time_limit=0)))
                ours, *others = side_by_side(*runs, rounds=3)
                best = min(others, key=lambda each: (each.seconds if each.is_proven else math.inf, each.gap))
                on = "HiGHS" if best is not others[0] else name
                rows.append([instance, best, on, ours, speed_up(best, ours)])
        if rows:
            page.table(f"{title}, on {name}", "Instance", "Compact", "On", "Block", "Speed-up")
            for row in rows:
                page.row(row)
            page.mean([row[-1] for row in rows])
