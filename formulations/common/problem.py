"""The base class of all problems: what ``solve`` does before and after a method."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Generic, TypeVar

from mipcallbacks.toolkit import (
    Context,
    InputError,
    Network,
    Options,
    Progress,
    Reading,
    Result,
    Solution,
    Status,
    Verification,
    as_saved,
    finished,
    has_failed_to_prove,
    is_frame,
    is_read_from,
    log,
    preload,
    unknown,
)

from .far_apart_numbers import far_apart_numbers

AnySolution = TypeVar("AnySolution", bound=Solution)
Provenance = dict[str, Any]
"""The fields by which a solution knows where its problem came from."""


class _Unset:
    def __repr__(self) -> str:
        return "<as in the network>"


UNSET: Any = _Unset()
"""The default of a constructor's field. Unlike ``None``, it leaves the network's own value in place."""


def given(**fields: Any) -> dict[str, Any]:
    """Those of a constructor's fields that the caller has set."""
    return {name: value for name, value in fields.items() if value is not UNSET}


def network_from(source: Any, fields: dict[str, Any]) -> Network:
    """The network with ``fields`` set, and with a reading from which a saved solution can rebuild it."""
    network = Network.of(source).with_fields(fields)
    if network.reading is None:
        return network
    settings = {**network.reading.settings, **fields}
    # Frames, tuples and pairs as keys would not survive JSON.
    for name in {"nodes", "demands"} & settings.keys():
        settings[name] = [dict(record.values) for record in getattr(network, name)]
    return replace(network, reading=replace(network.reading, settings=settings))


class Problem(ABC, Generic[AnySolution]):
    """A problem that can be solved and verified.

    A subclass sets ``methods``, and supplies ``describe``, ``_load_kernels``, ``_solve`` and ``_verify``. Its
    constructor passes its arguments to ``_take``, and reads a statement from the network that it gets back.
    docs/extending.md lists what else a new problem needs.
    """

    methods: tuple[str, ...]
    """The first is the default."""
    _reading: Reading | None
    _network: Network | None = None
    _needs_demands = True
    """Whether ``_take`` refuses a bare list of arcs, such as a CSV file, for which no demands were given."""

    @abstractmethod
    def describe(self) -> str:
        """One line with the problem's name and sizes, and with how its input was interpreted."""

    def solve(
        self,
        *,
        solver: str = "auto",
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        seed: int | None = None,
        progress: Callable[[Progress], object] | None = None,
        solver_log: bool = False,
    ) -> AnySolution:
        """Solve the problem and verify the answer.

        Args:
            solver: ``"gurobi"``, ``"cplex"`` or ``"scip"`` for the master. ``"auto"`` takes the first that
                is installed and licensed for its size.
            method: One of ``methods``; by default the first, which is the fastest exact one.
            time_limit: Wall seconds for everything but imports and compiling.
            gap: The relative gap to prove, 1e-4 by default.
            threads: How many the solver may use.
            seed: For the solver and our heuristics. With one thread, the same seed gives the same answer
                unless a time limit cuts in.
            progress: Called with a ``Progress`` whenever a bound moves, and a few times a second.
            solver_log: Show the MIP solver's own log.

        Returns:
            A ``Result`` that also holds the answer. A time limit or Ctrl-C gives a status, not an error.

        Raises:
            InputError: An option is not usable, or the method does not suit this problem.
            LicenceLimitError: The master is too large for the licence of the solver that was named.
            SolverError: That solver did not start, or failed.
        """
        method = self.methods[0] if method in (None, "default") else method
        if not isinstance(method, str) or method not in self.methods:
            raise InputError(unknown("method", method, self.methods))
        options = Options(
            solver=solver,
            time_limit=time_limit,
            gap=gap,
            threads=threads,
            seed=seed,
            progress=progress,
            solver_log=solver_log,
        )
        log.info("%s by the method %s", type(self).__name__, method)
        preload(solver)
        self._load_kernels_for(method)
        started = time.perf_counter()  # only now, so that imports and compiling use up no time limit
        solution = self._solve(method, Context(options, started))
        if has_failed_to_prove(solution) and self._network is not None:
            causes = filter(None, [solution.message, far_apart_numbers(self._network)])
            solution = replace(solution, message="; ".join(causes))
        return finished(replace(solution, method=method, **self._provenance), started)

    def verify(self, solution: Solution | Mapping[str, Any]) -> Verification:
        """Check a solution and recompute its cost from the input, sharing no code with ``solve``.

        Args:
            solution: From ``solve``, from a block, or the JSON object of a saved one.

        Returns:
            The cost and the faults. It is true if there are none.

        Raises:
            InputError: ``solution`` is neither a solution nor a mapping.
        """
        return self._verify(as_saved(solution))

    def _take(self, source: Any, fields: dict[str, Any]) -> Network:
        """The network to read the statement from. It is also kept, so that solutions know their input.

        Args:
            source: The constructor's first argument: a network, a graph, a frame or a mapping.
            fields: The keywords that the caller has set, from ``given``. They replace the network's own.

        Raises:
            InputError: The source is not usable, or lacks demands although the problem ``_needs_demands``.
        """
        self._network = network = network_from(source, fields)
        self._reading = network.reading
        lists_only_arcs = is_frame(source) or is_read_from(network, "csv", "gml", "graphml")
        given = {*fields, *(network.reading.settings if network.reading else ())}
        if self._needs_demands and lists_only_arcs and not network.demands and "demands" not in given:
            raise network.fields.error("there are no demands; give them by demands= or --set demands=")
        return network

    @property
    def _provenance(self) -> Provenance:
        return {"reading": self._reading, "network": self._network}

    def _load_kernels_for(self, method: str) -> None:
        """A problem with many kernels may load only those that the method needs."""
        self._load_kernels()

    @staticmethod
    @abstractmethod
    def _load_kernels() -> None:
        """Compile every kernel that a solve can reach, or load it from disk, before the clock starts.

        It must be static: ``mipcallbacks compile`` has no instance, and skips any other kind of method.
        """

    @abstractmethod
    def _solve(self, method: str, context: Context) -> AnySolution:
        """Run one of ``methods``, and return a solution that is verified: ``solve`` does not check it.

        A time limit or Ctrl-C must give a status, not an error. The recipe, as in ``planning/solve.py``:

        1. Make one ``Watch``, and do all else inside ``watch.watching()`` and ``until_stopped(watch)``.
        2. Give the remaining steps to ``precise_if_needed``, which repeats them with the tightest tolerances
           if they end without a proof.
        3. Solve the master by ``watch.run``, and recover the answer from its point.
        4. Put the answer's true cost in place of the master's by ``rejudged_with_objective``.
        5. Build the solution, and return it ``with_verification``.
        """

    @abstractmethod
    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        """Check a solution's ``to_dict()`` against the statement, with none of the methods' code.

        It may come from a damaged file, which must give faults and no error; ``verifying`` helps with that.
        """


def infeasible(cause: str) -> Result:
    """The result of a problem that needs no solver to be turned down."""
    return Result(
        status=Status.INFEASIBLE,
        objective=None,
        bound=math.inf,
        seconds=0.0,
        solver="none",
        method="",
        solver_reason="no solver was needed",
        message=cause,
    )


def infeasible_as_stalled(result: Result) -> Result:
    """For a problem that is known to have a solution, a solver's "infeasible" is a numerical failure."""
    if result.status is not Status.INFEASIBLE:
        return result
    message = "the solver found no design, yet one exists"
    return replace(result, status=Status.STALLED, bound=-math.inf, message=message)


def with_verification(solution: AnySolution, verification: Verification) -> AnySolution:
    """Nothing that the independent check rejects is called a solution."""
    if verification:
        return replace(solution, verified=True)
    message = f"the answer failed its check: {verification.faults[0]}"
    return replace(solution, status=Status.STALLED, objective=None, message=message)
