"""One Benders solve, from an assembled model to a value for each of its variables."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..drivers.control import Stopped
from ..drivers.options import Options
from ..drivers.recovered import with_true_objective
from ..drivers.run import run
from ..errors import SolverError
from ..model import Extras
from ..result import Result, Status
from . import workers
from .assembly import Assembly
from .blocks import Blocks
from .bundle import Bundle, UnboundedBlock
from .curvature import without_epigraphs
from .estimates import Estimates
from .kinds import bundle_for
from .oracle import OracleBundle
from .plugins import TUNING, Choices, master_group, master_plugins, on_master
from .relaxation import bounded
from .rounding import starting_point
from .sample import typical_answer
from .split import split

_ROW_TOLERANCE = 1e-5


class Decomposed:
    def __init__(self, assembly: Assembly, choices: Choices) -> None:
        self._assembly, self._choices = assembly, choices
        self._model, self._epigraphs = without_epigraphs(assembly.model, assembly.is_master)
        count = workers.worker_count(choices.workers)
        self._master, parts = split(self._model, assembly.is_master, assembly.given_block, count)
        self._bundles: list[Bundle] = [bundle_for(part, self._master) for part in parts]
        self._is_linear = any(part.hessian is None for part in parts)
        dearest = max((float(np.abs(part.cost).max()) for part in parts), default=0.0)
        self._dearest = math.inf if assembly.oracles else dearest
        for number, oracle in enumerate(assembly.oracles, 1):
            name = f"oracle {number}"
            group = master_group(assembly, oracle.variables, name)
            self._bundles.append(OracleBundle(oracle, group, self._master.sign, name))
        self.block_count = sum(len(bundle.layout.floors) for bundle in self._bundles) - len(self._epigraphs)
        self.master_size = self._master.width

    def solve(self, options: Options) -> Result:
        """The result's point holds all of the model's variables."""
        if not self._bundles:
            plugins = [
                on_master(self._assembly, each, None, self.master_size) for each in self._choices.plugins
            ]
            return run(self._model, plugins, options)
        try:
            with closing(workers.start(self._choices.workers, self._bundles)) as crew:
                blocks = Blocks([bundle.layout for bundle in self._bundles], crew, self._master)
                result = self._attempt(blocks, options)
                is_unproven = result.status in (Status.FEASIBLE, Status.STALLED)
                return self._retried(blocks, result, options) if is_unproven else result
        except UnboundedBlock:
            return self._unbounded_if_feasible(options)
        except (Stopped, KeyboardInterrupt) as stop:
            return self._ended(
                Status.TIME_LIMIT if isinstance(stop, Stopped) else Status.INTERRUPTED, options
            )

    def _retried(self, blocks: Blocks, first: Result, options: Options) -> Result:
        """With tight tolerances. A solution in hand is never given up for a result without one."""
        try:
            second = self._attempt(blocks, replace(options, precise=True))
        except (Stopped, KeyboardInterrupt, SolverError):
            return first
        loses_solution = second.objective is None and first.objective is not None
        return first if loses_solution or second.gap > first.gap else second

    def _attempt(self, blocks: Blocks, options: Options) -> Result:
        own = self._master
        if (own.lower > own.upper).any():
            return self._ended(Status.INFEASIBLE, options)
        start = starting_point(own, blocks.loosening)
        first = blocks.ask(start, options.seconds_left)
        blocks.raise_floors(first)
        sample = typical_answer(blocks, own, first, start, self._dearest, options.seconds_left)
        estimates = Estimates(blocks, own, self._choices.groups(own, options), sample, start)
        master = estimates.master(first)
        if not self._assembly.oracles and not self._choices.plugins:
            master = bounded(master, self._model, options)
        self.master_size = master.width
        plugins, options = master_plugins(
            self._assembly,
            self._choices,
            blocks,
            estimates,
            master,
            own,
            first,
            start,
            options,
            self._is_linear,
        )
        result = run(master, plugins, replace(options, tuning=TUNING))
        if result._point is None:
            return result
        return self._recovered(blocks, result, result._point[: own.width], options)

    def _unbounded_if_feasible(self, options: Options) -> Result:
        assembly, model = self._assembly, self._model
        free = replace(model, cost=np.zeros(model.width), extras=Extras([], model.extras.constraints))
        oracles = [replace(oracle, probability=0.0) for oracle in assembly.oracles]
        result = Decomposed(replace(assembly, model=free, oracles=oracles), self._choices).solve(
            replace(options, progress=None)
        )
        status = result.status if result.objective is None else Status.UNBOUNDED
        ended = self._ended(status, options)
        return replace(result, status=status, objective=None, bound=ended.bound, history=(), _point=None)

    def _ended(self, status: Status, options: Options) -> Result:
        return Result(
            status=status,
            objective=None,
            bound=self._model.sign * (math.inf if status is Status.INFEASIBLE else -math.inf),
            seconds=0.0,
            solver="none",
            method=options.method,
            solver_reason="it ended before the master was solved",
        )

    def _recovered(self, blocks: Blocks, result: Result, own: Floats, options: Options) -> Result:
        """Solve the blocks once more for their variables, and check those against the model's own rows."""
        model, assembly = self._model, self._assembly
        answer = blocks.ask(own, math.inf, integer=True, values=True)
        point: Floats = np.zeros(model.width)
        point[assembly.is_master] = own
        if answer.values is not None:
            point[blocks.columns[blocks.columns >= 0]] = answer.values[blocks.columns >= 0]
        point = model.snap(point)
        if answer.values is None or not model.satisfies_rows(point, _ROW_TOLERANCE):
            message = (
                "the master's solution breaks a block's rows by more than the solver can see; try scaling"
            )
            return replace(result, status=Status.STALLED, objective=None, message=message, _point=None)
        of_oracles = blocks.costs(answer, own)[len(blocks.floors) - len(assembly.oracles) :]
        curved = [value * point[i] * point[j] for i, j, value in model.extras.objective]
        terms = np.r_[model.cost * point, curved, model.sign * of_oracles]
        for epigraph in self._epigraphs:
            point[epigraph.column] = epigraph.at(point)
        noise = (1e-8 * np.abs(terms).sum() + 1e-8) * options.precise
        result = with_true_objective(result, math.fsum(terms) + model.offset, options, model.sign, noise)
        return replace(result, _point=point)
