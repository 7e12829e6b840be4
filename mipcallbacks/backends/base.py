"""What the engine asks of a MIP solver (``Backend``), and what it offers it during a search (``Handler``)."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.model import Extras, MatrixModel
from mipcallbacks.core.rows import Rows

from .user_model import UserModel

INFINITY = 1e19
"""Every solver's own infinity is above this."""
ROW_PREFIX = "mc_cut"
"""Of the names of cuts that the user has asked to keep in their model."""
TEMPORARY_ROW_PREFIX = "mc_cut_temp"
"""Of rows that stay only because removing them would clear the model's solution. ``read`` removes them."""
POOL_SIZE = 10
"""How many of the solver's solutions a ``SolverOutcome`` carries."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The solver parameters that the engine reads and sets."""

    time_limit: float
    gap: float
    absolute_gap: float
    feasibility_tolerance: float
    integrality_tolerance: float
    threads: int | None = None
    seed: int | None = None
    """None keeps the model's own setting, as it does for ``threads``."""
    emphasises_numerics: bool = False
    """Without presolve, and with the solver's emphasis on numerics."""


class Termination(Enum):
    """Why one call of the solver ended. What the user is told, a ``Status``, also rests on our checks."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    """The relaxation has no finite optimum; the model itself may yet be infeasible."""
    TIME_LIMIT = auto()
    INTERRUPTED = auto()
    OTHER_LIMIT = auto()
    """One of the model's own, such as a limit on nodes."""
    NUMERICAL = auto()
    """The solver gave up on the model's numbers."""


@dataclass(frozen=True)
class SolverOutcome:
    """How one call of the solver ended, in the model's own sense."""

    termination: Termination
    bound: float | None = None
    solutions: list[tuple[float, Floats]] = field(default_factory=list)
    """Objective and values, the best first."""
    nodes: int = 0
    detail: str = ""
    """The solver's own words for its status."""
    notice: str = ""
    """What the user should know of how the solver worked."""


Reader = Callable[[Ints | None], Floats]
"""Gives a new array of a point's values in these columns, or in all. It lasts for one call of a handler."""


class Handler(Protocol):
    """The engine's side of a callback. No method raises: a failure makes ``stopped`` true.

    A *candidate* is a point that the solver wants to make its incumbent.
    """

    lazy_columns: Ints | None
    """The columns that lazy rows can touch; None if candidates need no check."""
    wants_relaxations: bool
    """Whether any plugin sees fractional points."""
    cut_columns: Ints
    """The columns of the rows that may be added at them."""
    wants_context: bool
    """Whether each point must be preceded by ``on_position``, and by fresh bounds if there are any."""
    seeks_proof: bool
    """Whether the solver's bound matters."""
    catches_interrupts: bool
    """Whether Ctrl-C makes ``stopped`` true without the solver's help."""

    @property
    def stopped(self) -> bool:
        """Whether the solver should stop now."""

    def on_candidate(self, read: Reader) -> Rows | None:
        """Empty ``Rows`` accept the candidate, other rows reject it, and None rejects it without a row."""

    def on_check(self, read: Reader, objective: float, *, is_vetted: bool) -> bool:
        """Whether the solver may keep a solution, where it can take no rows.

        ``is_vetted`` says that the search is under way, and the solution has passed the solver's own checks.
        """

    def checked_rows(self, read: Reader) -> Rows:
        """Hand over lazy rows that have refused solutions in ``on_check``, and that cut off this LP point."""

    def is_combinatorial(self, rows: Rows) -> Flags:
        """Whether each row has only integer variables, and coefficients from which it is safe to argue."""

    def has_incumbent(self, objective: float) -> bool:
        """Whether a solution of this value, or a better one, has passed every check."""

    def on_position(self, nodes: int, is_root: bool) -> None:
        """Take note of how many nodes this call of the solver has explored before the current one."""

    def is_due(self, node: int) -> bool:
        """Whether any plugin wants the fractional point of this node."""

    def on_fractional(self, read: Reader, node: int) -> tuple[Rows, Rows]:
        """Lazy rows and user cuts that a fractional point breaks."""

    def proposal(self) -> tuple[float, Floats] | None:
        """Hand over the objective and values of a solution that the solver does not have yet."""

    def on_bounds(self, objective: float, bound: float) -> None:
        """Take note of the solver's incumbent value and bound."""

    def fail(self, error: BaseException) -> None:
        """Stop, and raise this once the solver has returned."""


class Backend(UserModel):
    """A solver's model: the user's own, or one that the engine built from arrays.

    Every change that ``optimize`` makes to its parameters is undone on return.
    """

    name: ClassVar[str]
    rounds_candidates: ClassVar[bool] = False
    """Whether a callback sees a candidate only after its integers have been rounded."""
    row_prefix = ROW_PREFIX
    """Starts the name of each row from ``add_rows``."""

    @classmethod
    @abstractmethod
    def empty(cls) -> Self:
        """A new, silent model."""

    def sibling(self) -> "Backend":
        """A new, silent model under the same licence and with the same threads."""
        return self.empty()

    @classmethod
    def empty_like(cls, like: "Backend | None") -> "Backend":
        """A sibling of ``like`` if that is on this solver, and otherwise an ``empty`` model."""
        return like.sibling() if like is not None and like.name == cls.name else cls.empty()

    @classmethod
    def load(cls, model: MatrixModel, like: "Backend | None" = None) -> "Backend":
        """A new, silent model from arrays, made as in ``empty_like``."""
        backend = cls.empty_like(like)
        try:
            backend.fill(model)
        except BaseException:
            backend.release()
            raise
        return backend

    def fill(self, model: MatrixModel) -> None:
        """Build an empty model up. Raises ``Stopped`` if the running solve ends meanwhile."""
        self.set_sense(model.maximise)
        self.add_extras(model.extras, self.append(model))

    @abstractmethod
    def add_extras(self, extras: Extras, variables: list[Any]) -> None:
        """Finish a model that ``fill`` is building."""

    @abstractmethod
    def pass_hints(self, copy: Any, units: Floats, cost_unit: float) -> None:
        """Give a sibling, which holds this model in other units, its parameters, starts and priorities.

        The sibling may have further columns after this model's.
        """

    @abstractmethod
    def cutoff(self) -> float:
        """The model's own limit on the objective, beyond which the solver prunes. It may be infinite."""

    def prefers_a_copy(self, lazy_columns: Ints | None) -> bool:
        """Whether a solve in place would give no bound, as with a weighted objective, or leave traces."""
        return False

    @abstractmethod
    def set_sense(self, maximise: bool) -> None:
        """Choose between minimising and maximising."""

    @abstractmethod
    def settings(self) -> Settings:
        """The model's own limits and tolerances."""

    def use_callback(self, callback: Any) -> None:
        """Run the user's own callback beside ours."""
        self.callback = callback

    @abstractmethod
    def add_rows(self, rows: Rows) -> None:
        """Add cuts as ordinary rows, between two solves."""

    @abstractmethod
    def remove_added_rows(self) -> None:
        """Take out all that ``add_rows`` has added."""

    @abstractmethod
    def forget_solution(self) -> None:
        """Leave the model as if it had not been solved."""

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of these variables."""

    @abstractmethod
    def set_cost(self, cost: Floats) -> None:
        """Replace the objective's linear coefficients, and keep its constant."""

    @abstractmethod
    def tune(self, parameters: dict[str, Any]) -> None:
        """Set parameters, by the solver's own names, on a model that the engine built."""

    @abstractmethod
    def prefer(self, parameters: dict[str, Any]) -> None:
        """As ``tune``, but a parameter that came from the user's model stays as it is."""

    @abstractmethod
    def show_log(self) -> None:
        """Let a model that the engine built print the solver's own log to standard output."""

    @abstractmethod
    def optimize(self, settings: Settings, handler: Handler) -> SolverOutcome:
        """Solve from scratch. Raises ``OverLimit`` if the licence refuses the model's size."""

    def interrupt(self) -> None:
        """From another thread, stop an ``optimize`` that may not call back for a long time."""

    def release(self) -> None:
        """Free a model that the engine built."""


class OverLimit(Exception):
    """The solver refused the model's size."""


class NoLicence(SolverError):
    """The solver has a model, but its licence does not let it solve any."""


class NotTaken(SolverError):
    """The solver does not solve models of this kind, such as those that are not convex."""


def with_infinities(values: Any) -> Floats:
    """A solver's numbers as an array, with ``inf`` for its stand-in for infinity."""
    values = np.array(values, dtype=float)
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)


def weight_is_negative(weight: float) -> bool:
    """Whether the weight of a model's only objective turns its sense round. It does nothing else."""
    if weight == 0:
        raise InputError("the model's only objective has the weight 0")
    return weight < 0


def row_bounds(senses: Sequence[str], rhs: Sequence[float]) -> tuple[Floats, Floats]:
    """The lower and upper sides of rows with the senses L, G and E."""
    sense, side = np.array(senses, dtype=str), with_infinities(rhs)
    return np.where(sense == "L", -np.inf, side), np.where(sense == "G", np.inf, side)


def read_domains(
    kinds: Sequence[str], lower: Any, upper: Any, extras: Extras
) -> tuple[Floats, Floats, Flags]:
    """Bounds and integrality from the types B, I, C, S and N, which Gurobi and CPLEX share.

    Semi-continuous and semi-integer variables are relaxed to reach 0, and noted in ``extras.unread``.
    """
    kind, lower, upper = np.array(kinds, dtype=str), with_infinities(lower), with_infinities(upper)
    binary, semi = kind == "B", (kind == "S") | (kind == "N")
    if semi.any():
        extras.unread.append("semi-continuous variables")
    lower = np.where(binary, lower.clip(min=0), np.where(semi, lower.clip(max=0), lower))
    upper = np.where(binary, upper.clip(max=1), upper)
    return lower, upper, (kind != "C") & (kind != "S")
