"""Taking a user's models and functions to a run's process, where each run gets a copy of its own."""

import io
import pickle
from dataclasses import dataclass
from typing import Any

import cloudpickle

from mipcallbacks.core.errors import InputError

from .subjects import SOLVER_OF_PACKAGE, package_of

CURE_FOR_INSTANCE = (
    "Pass a function that builds the model inside itself and returns it, as in "
    "mc.compare({'name': build}). It must not use a solver's model, variable or environment from outside"
)
CURE_FOR_BASELINE = (
    "Pass a function that works on the model that it is given, and makes any solver or environment "
    "inside itself"
)
_SOLVER_PACKAGES = (*SOLVER_OF_PACKAGE, "highspy")


@dataclass(frozen=True)
class Packed:
    """An instance, and the baseline to run on it if there is one.

    They are pickled together, so that a baseline which names the model's variables gets those of its copy.
    They stay bytes until the run's process opens them: a cluster's scheduler need not have their modules.
    """

    data: bytes
    owner: str
    """Words for it in a message."""
    cure: str

    @staticmethod
    def of(source: Any, baseline: Any, owner: str, cure: str) -> "Packed":
        """Raises ``InputError`` if they cannot be pickled."""
        file = io.BytesIO()
        try:
            _Pickler(file).dump((source, baseline))
        except Exception as error:  # a class may refuse in any way
            raise InputError(
                f"{owner} cannot be pickled for a run's own process ({_words(error)}). {cure}"
            ) from None
        return Packed(file.getvalue(), owner, cure)

    def open(self) -> tuple[Any, Any]:
        """The instance and the baseline. Raises ``InputError`` if they do not load in this process."""
        try:
            source, baseline = pickle.loads(self.data)
        except Exception as error:
            raise InputError(
                f"{self.owner} is pickled, but does not load in a run's own process ({_words(error)}). "
                f"{self.cure}. Define it in your script, or in a module that can be imported there"
            ) from None
        return source, baseline


class _Pickler(cloudpickle.Pickler):
    """Leaves out the solver's objects that an earlier solve has left in a PuLP or linopy model."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._left_out: dict[int, Any] = {}
        self._packages: dict[type, str | None] = {}

    def reducer_override(self, given: Any) -> Any:
        if id(given) in self._left_out:
            return type(None), ()
        if (package := self._package(given)) in ("pulp", "linopy"):
            is_pulp = package == "pulp"
            held = getattr(given, "__dict__", {}).values() if is_pulp else [_solver_model(given)]
            self._left_out |= {id(each): each for each in held if self._package(each) in _SOLVER_PACKAGES}
        return super().reducer_override(given)

    def _package(self, given: Any) -> str | None:
        if (kind := type(given)) not in self._packages:
            self._packages[kind] = package_of(given)
        return self._packages[kind]


def _solver_model(given: Any) -> Any:
    return getattr(given, "solver_model", None) if hasattr(type(given), "solver_model") else None


def _words(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
