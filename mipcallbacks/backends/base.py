"""What the drivers ask of a solver, and what they offer it during a search."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.model import Extras, MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup

INFINITY = 1e19
"""Every solver's own infinity is above this."""
ROW_PREFIX = "mc_cut"
TEMPORARY_ROW_PREFIX = "mc_cut_temp"
"""Of rows that stay only because removing them would clear the model's solution. ``read`` removes them."""


def with_infinities(values: Any) -> Floats:
    values = np.array(values, dtype=float)
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)


def weight_is_negative(weight: float) -> bool:
    """The weight of a model's only objective can turn its sense round, and does nothing else."""
    if weight == 0:
        raise InputError("the model's only objective has the weight 0")
    return weight < 0


def row_bounds(senses: Sequence[str], rhs: Sequence[float]) -> tuple[Floats, Floats]:
    sense, side = np.array(senses, dtype=str), with_infinities(rhs)
    return np.where(sense == "L", -np.inf, side), np.where(sense == "G", np.inf, side)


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
    is_careful: bool = False
    """Without presolve, and with the solver's emphasis on numerics."""


class Ending(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    """The relaxation has no finite optimum; the model itself may yet be infeasible."""
    TIME_LIMIT = auto()
    INTERRUPTED = auto()
    OTHER_LIMIT = auto()
    NUMERICAL = auto()


@dataclass(frozen=True)
class Outcome:
    """How one call of the solver ended, in the model's own sense."""

    ending: Ending
    bound: float | None = None
    solutions: list[tuple[float, Floats]] = field(default_factory=list)
    """Objective and values, the best first."""
    nodes: int = 0
    detail: str = ""
    notice: str = ""
    """What the user should know of how the solver worked."""


POOL_SIZE = 10
"""How many of the solver's solutions an ``Outcome`` carries."""


class Handler(Protocol):
    """The driver's side of a callback. No method raises: a failure makes ``stopped`` true."""

    lazy_columns: Ints | None
    """The columns that lazy rows can touch; None if candidates need no check."""
    wants_relaxations: bool
    has_cuts: bool
    seeks_proof: bool
    """Whether the solver's bound matters."""
    catches_interrupts: bool
    """Whether Ctrl-C makes ``stopped`` true without the solver's help."""

    @property
    def stopped(self) -> bool:
        """Whether the solver should stop now."""

    def on_candidate(self, candidate: Floats, *, enforce: bool = True) -> Rows | None:
        """The rows that reject a candidate: none to accept it, or None to refuse it unseen and stop.

        Without ``enforce`` the solver only wants a verdict, and need not be able to act on the rows.
        """

    def is_due(self, node: int) -> bool:
        """Whether any plugin wants the fractional point of this node."""

    def on_fractional(self, point: Floats, node: int) -> tuple[Rows, Rows]:
        """Lazy rows and user cuts that a fractional point breaks."""

    def proposal(self) -> tuple[float, Floats] | None:
        """Hand over the objective and values of a solution that the solver does not have yet."""

    def on_bounds(self, objective: float, bound: float) -> None:
        """Take note of the solver's incumbent value and bound."""

    def fail(self, error: BaseException) -> None:
        """Stop, and raise this once the solver has returned."""


class Backend(ABC):
    """A solver's model. Every change that ``optimize`` makes to its parameters is undone on return."""

    name: ClassVar[str]
    native: Any
    rounds_candidates: ClassVar[bool] = False
    """Whether a callback sees a candidate only after its integers have been rounded."""
    row_prefix = ROW_PREFIX

    @classmethod
    @abstractmethod
    def empty(cls) -> Self:
        """A new, silent model."""

    def sibling(self) -> "Backend":
        """A new, silent model under the same licence and with the same threads."""
        return self.empty()

    @classmethod
    def empty_like(cls, like: "Backend | None") -> "Backend":
        return like.sibling() if like is not None and like.name == cls.name else cls.empty()

    @classmethod
    def load(cls, model: MatrixModel, like: "Backend | None" = None) -> "Backend":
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
    def variable_names(self) -> Sequence[str]:
        """Of the model as it was last read."""

    @abstractmethod
    def row_names(self) -> Sequence[str]:
        """Of the linear rows, as they were last read."""

    @abstractmethod
    def pass_hints(self, copy: Any, units: Floats, cost_unit: float) -> None:
        """Give a sibling, which holds this model in other units, its parameters, starts and priorities."""

    @abstractmethod
    def cutoff(self) -> float:
        """The model's own limit on the objective, beyond which the solver prunes. It may be infinite."""

    def slack_columns(self) -> Ints:
        """Variables that the solver has made for a row of the user's, who may not know of them."""
        return np.zeros(0, dtype=np.int64)

    def prefers_a_copy(self, lazy_columns: Ints | None) -> bool:
        """Whether a solve in place would give no bound, as with a weighted objective, or leave traces."""
        return False

    @abstractmethod
    def set_sense(self, maximise: bool) -> None: ...

    @abstractmethod
    def append(self, part: MatrixModel, names: Sequence[str] | None = None) -> list[Any]:
        """Add the variables, rows and objective terms of ``part``, and return the new variables."""

    @abstractmethod
    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        """A linear expression in the solver's own form."""

    @abstractmethod
    def is_maximising(self) -> bool: ...

    @abstractmethod
    def read(self) -> MatrixModel:
        """The model without an earlier solve's temporary rows. The methods below refer to its columns."""

    @abstractmethod
    def lookup(self) -> ColumnLookup: ...

    @abstractmethod
    def settings(self) -> Settings: ...

    def use_callback(self, callback: Any) -> None:
        """Run the user's own callback beside ours."""
        self.callback = callback

    callback: Any = None

    @abstractmethod
    def add_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def remove_added_rows(self) -> None: ...

    @abstractmethod
    def forget_solution(self) -> None:
        """Leave the model as if it had not been solved."""

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_cost(self, cost: Floats) -> None: ...

    @abstractmethod
    def tune(self, parameters: dict[str, Any]) -> None:
        """Set parameters, by the solver's own names, on a model that the engine built."""

    def show_log(self) -> None:  # noqa: B027
        """Let a model that the engine built print the solver's own log."""

    @abstractmethod
    def optimize(self, settings: Settings, handler: Handler) -> Outcome:
        """Solve from scratch. Raises ``OverLimit`` if the licence refuses the model's size."""

    def interrupt(self) -> None:  # noqa: B027 (optional)
        """From another thread, stop an ``optimize`` that may not call back for a long time."""

    def release(self) -> None:  # noqa: B027 (optional)
        """Free a model that the engine built."""


class OverLimit(Exception):
    """The solver refused the model's size."""


class NoLicence(SolverError):
    """The solver has a model, but its licence does not let it solve any."""
