"""One Benders solve, from an assembled model to a value for each of its variables."""

import math
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.model import Extras
from mipcallbacks.core.result import Result, Status
from mipcallbacks.core.rows import NO_ROWS
from mipcallbacks.core.stopping import Control, Stopped
from mipcallbacks.engine.bounds import BoundTracker
from mipcallbacks.engine.diagnosis import widest_numbers
from mipcallbacks.engine.escalation import better_of, precise_if_needed
from mipcallbacks.engine.options import Context
from mipcallbacks.engine.recovered import LEANS, with_true_objective
from mipcallbacks.engine.solve import run
from mipcallbacks.numerics.conditioning import Conditioning
from mipcallbacks.numerics.lessons import Lessons

from .master.estimates import Estimates
from .master.plugins import TUNING, Choices, master_group, master_plugins, on_master
from .master.relaxation import bounded
from .master.rounding import starting_point
from .master.sample import typical_answer
from .partition.assembly import Assembly
from .partition.curvature import without_epigraphs
from .partition.scaling import BIG_M, for_blocks
from .partition.split import split
from .subproblems.batch import FailedBlock, SubproblemBatch, UnboundedBlock
from .subproblems.collection import Subproblems
from .subproblems.kinds import bundle_for
from .subproblems.oracle import OracleBundle
from .workers.pool import start_workers, worker_count

_ROW_TOLERANCE = 1e-5
_MOST_RECONDITIONINGS = 4
_RECOVERY_SECONDS = 0.7
"""For a last solve of the blocks after a stop. A solve may overrun its time limit, or Ctrl-C, by a second."""


class Decomposed:
    def __init__(
        self, assembly: Assembly, choices: Choices, incumbent: Floats | None = None, least_cap: float = 0.0
    ) -> None:
        """``incumbent`` and ``least_cap`` are for the conditioning of a second attempt."""
        self._assembly, self._choices = assembly, choices
        self._given, self._epigraphs = without_epigraphs(assembly.model, assembly.is_master)
        lessons = Lessons(self._given)
        lessons.least_cap = least_cap
        self._conditioning = Conditioning(self._given, incumbent=incumbent, lessons=lessons, big_m=BIG_M)
        self._total = math.inf if incumbent is None else self._conditioning.objective.total or math.inf
        self._model = for_blocks(self._conditioning, assembly.is_master)
        count = worker_count(choices.workers)
        self._master, parts = split(self._model, assembly.is_master, assembly.given_block, count)
        self._bundles: list[SubproblemBatch] = [bundle_for(part, self._master) for part in parts]
        self._is_linear = any(part.hessian is None for part in parts)
        dearest = max((float(np.abs(part.cost).max()) for part in parts), default=0.0)
        self._dearest = math.inf if assembly.oracles else dearest
        for number, oracle in enumerate(assembly.oracles, 1):
            name = f"oracle {number}"
            group = master_group(assembly, oracle.variables, name)
            self._bundles.append(OracleBundle(oracle, group, self._master.sign, name))
        self.block_count = sum(len(bundle.layout.floors) for bundle in self._bundles) - len(self._epigraphs)
        self.master_size = self._master.width

    def solve(self, context: Context) -> Result:
        """The result's point holds all of the model's variables."""
        result, current = self._solve(context), self
        for _ in range(_MOST_RECONDITIONINGS):
            if result.status not in (Status.FEASIBLE, Status.STALLED, Status.UNBOUNDED):
                break
            if (following := current._reconditioned(result)) is None:
                break
            current, again = following, following._solve(context)
            result = again if result.status is Status.UNBOUNDED else better_of(result, again)
        return result

    def _reconditioned(self, result: Result) -> "Decomposed | None":
        """With what an unproven result has shown about the costs, if that is anything new."""
        objective, point = self._conditioning.objective, result._point
        if not self._bundles:
            return None
        if objective.is_capped.any() and (
            point is None or objective.unseen(self._conditioning.to_solver(point))
        ):
            incumbent = None if self._assembly.oracles else point
            return Decomposed(self._assembly, self._choices, incumbent, objective.next_cap)
        if point is None or self._assembly.oracles or self._total < math.inf:
            return None
        return Decomposed(self._assembly, self._choices, point)

    def _solve(self, context: Context) -> Result:
        if not self._bundles:
            plugins = [
                on_master(self._assembly, each, None, self.master_size) for each in self._choices.plugins
            ]
            return run(self._given, plugins, context)
        oracles = [oracle.evaluate for oracle in self._assembly.oracles]
        try:
            with closing(start_workers(self._choices.workers, self._bundles, oracles)) as workers:
                blocks = Subproblems([bundle.layout for bundle in self._bundles], workers, self._master)
                return precise_if_needed(partial(self._attempt, blocks), context)
        except UnboundedBlock:
            return self._unbounded_if_feasible(context)
        except FailedBlock as failure:
            raise SolverError(f"{failure}: {self._numbers()}") from None
        except (Stopped, KeyboardInterrupt) as stop:
            return self._ended(
                Status.TIME_LIMIT if isinstance(stop, Stopped) else Status.INTERRUPTED, context
            )

    def _attempt(self, blocks: Subproblems, context: Context) -> Result:
        own = self._master
        if (own.lower > own.upper).any():
            return self._ended(Status.INFEASIBLE, context)
        start = starting_point(own, blocks.loosening)
        control = Control(context.started, context.settings().time_limit)
        BoundTracker(
            own, control, None if context.precise else context.options.progress
        )  # it gives the signs of life
        with control.running():
            first = blocks.ask(start, context.seconds_left)
            blocks.raise_floors(first)
            sample = typical_answer(blocks, own, first, start, self._dearest, context.seconds_left)
        estimates = Estimates(blocks, own, self._choices.groups(own, context), sample, start, self._total)
        master = estimates.master(first)
        if not self._assembly.oracles and not self._choices.plugins:
            master = bounded(master, self._model, context)
        self.master_size = master.width
        plugins, context = master_plugins(
            self._assembly,
            self._choices,
            blocks,
            estimates,
            master,
            own,
            first,
            start,
            context,
            self._is_linear,
        )
        result = run(master, plugins, context.with_tuning(TUNING))
        if result._point is None:
            return result
        return self._recovered(blocks, result, result._point[: own.width], context)

    def _unbounded_if_feasible(self, context: Context) -> Result:
        assembly, model = self._assembly, self._given
        free = replace(model, cost=np.zeros(model.width), extras=Extras([], model.extras.constraints))
        oracles = [replace(oracle, probability=0.0) for oracle in assembly.oracles]
        result = Decomposed(replace(assembly, model=free, oracles=oracles), self._choices).solve(
            context.with_options(progress=None)
        )
        status = result.status if result.objective is None else Status.UNBOUNDED
        ended = self._ended(status, context)
        return replace(result, status=status, objective=None, bound=ended.bound, history=(), _point=None)

    def _ended(self, status: Status, context: Context) -> Result:
        return Result(
            status=status,
            objective=None,
            bound=self._model.sign * (math.inf if status is Status.INFEASIBLE else -math.inf),
            seconds=0.0,
            solver="none",
            method=context.options.method,
            solver_reason="it ended before the master was solved",
        )

    def _recovered(self, blocks: Subproblems, result: Result, own: Floats, context: Context) -> Result:
        """Add the blocks' variables to the master's, and check them against the model's own rows."""
        model, assembly, conditioning = self._given, self._assembly, self._conditioning
        seconds = 0.0 if result.status is Status.INTERRUPTED else max(context.seconds_left, 0.0)
        try:
            answer = blocks.solution(own, seconds + _RECOVERY_SECONDS)
        except (Stopped, KeyboardInterrupt) as stop:
            is_interrupted = result.status is Status.INTERRUPTED or isinstance(stop, KeyboardInterrupt)
            status = Status.INTERRUPTED if is_interrupted else Status.TIME_LIMIT
            message = "it stopped before the blocks' variables were found for the master's solution"
            return replace(result, status=status, objective=None, message=message, _point=None)
        point: Floats = np.zeros(model.width)
        if answer.values is not None:
            point[blocks.columns[blocks.columns >= 0]] = answer.values[blocks.columns >= 0]
        point = model.snap(conditioning.from_solver(point))
        point[assembly.is_master] = own
        if answer.values is None or not conditioning.fits(point, _ROW_TOLERANCE):
            message = (
                f"the master's solution breaks a block's rows by less than it can see: {self._numbers()}"
            )
            return replace(result, status=Status.STALLED, objective=None, message=message, _point=None)
        of_oracles = blocks.costs(answer, own)[len(blocks.floors) - len(assembly.oracles) :]
        curved = [value * point[i] * point[j] for i, j, value in model.extras.objective]
        terms = np.r_[model.cost * point, curved, model.sign * of_oracles]
        for epigraph in self._epigraphs:
            point[epigraph.column] = epigraph.at(point)
        size = max(float(np.abs(terms).sum()), min(conditioning.objective.least_cost, 1.0))
        noise = 1e-8 * (size + min(size, 1.0)) * context.precise
        result = with_true_objective(
            result, math.fsum(terms) + model.offset, context, model.sign, noise, size
        )
        if result.message == LEANS:
            result = replace(result, message=f"{LEANS}: {self._numbers()}")
        return replace(result, _point=point)

    def _numbers(self) -> str:
        user_model = self._assembly.user_model
        return widest_numbers(
            self._given, NO_ROWS, [] if user_model is None else list(user_model.row_names())
        )
