"""Gurobi's environments, which hold the licence and hand their parameters to every model made in them."""

import threading
from typing import Any

import gurobipy as gp

from mipcallbacks.core.errors import SolverError

_OF_THE_MACHINE = {"Threads", "ThreadLimit", "MemLimit", "SoftMemLimit", "NodefileStart", "NodefileDir"}
"""A site's limits on what a solve may use. They hold for our models too."""
_OF_THE_LICENCE = (
    *("CS", "Cloud", "ComputeServer", "Server", "TokenServer", "TSPort", "WLS", "Worker"),
    *("LicenseID", "JobID", "User", "Dummy"),
)
"""How the names of the parameters start that make the connection. They are fixed once it is made."""
_OF_A_SERVER = ("ComputeServer", "CSManager", "CloudAccessID")
"""One of these is set if models are solved on another machine."""


class OwnEnvironment:
    """For models without a user's environment. One token serves them all, and goes back with the last.

    An environment must not be used by two threads at once, so each thread has its own.
    """

    _of_thread = threading.local()

    def __init__(self) -> None:
        try:
            self.native = gp.Env(params={"OutputFlag": 0})
        except gp.GurobiError as error:
            raise SolverError(f"Gurobi did not start: {error}") from error
        self._models = 0

    @classmethod
    def acquire(cls) -> "OwnEnvironment":
        """This thread's environment, for one more model. It is started if no model holds it."""
        current: OwnEnvironment | None = getattr(cls._of_thread, "current", None)
        if current is None or not current._models:
            current = cls._of_thread.current = cls()
        current._models += 1
        return current

    def release(self) -> None:
        """One model less holds it. With the last, the token goes back."""
        self._models -= 1
        if not self._models:
            self.native.dispose()


def model_beside(model: Any) -> Any:
    """An empty model in the same environment, which may be all that knows the user's licence or server."""
    try:
        if (environment := getattr(model, "_uenv", None) or getattr(model, "_env", None)) is not None:
            return gp.Model(env=environment)
        # No public attribute names a model's environment, but a copy shares it.
        copy = model.copy()
    except gp.GurobiError as error:
        raise SolverError(f"Gurobi did not start: {error}") from error
    copy.remove([*copy.getGenConstrs(), *copy.getSOSs(), *copy.getQConstrs(), *copy.getConstrs()])
    copy.remove(copy.getVars())
    copy.NumObj = 0
    copy.setObjective(0.0)
    copy.update()
    return copy


def parameter_value(model: Any, name: str) -> Any:
    """None for a parameter that this version of Gurobi does not have."""
    info = model.getParamInfo(name)  # name, type, value, least, greatest, default
    return info[2] if info else None


def changed_parameters(model: Any) -> dict[str, tuple[Any, Any]]:
    """The value and the default of each parameter that has been set, but for those of the licence."""
    names = (name for name in dir(model.Params) if not name.startswith(("_", *_OF_THE_LICENCE)))
    infos = filter(None, map(model.getParamInfo, names))
    return {name: (value, default) for name, _, value, *_, default in infos if value != default}


def with_own_parameters(model: Any, limits_of: Any = None) -> Any:
    """Silence a new model, and undo what it has inherited from its environment or a gurobi.env file.

    A cutoff there is in other units than our objective, and a result file is the user's. Limits on threads
    and memory stay, and those of the model ``limits_of`` are taken over.
    """
    model.setParam("OutputFlag", 0)
    for name, (_, default) in changed_parameters(model).items():
        if name != "OutputFlag" and name not in _OF_THE_MACHINE:
            model.setParam(name, default)
    if limits_of is not None:
        for name, (value, _) in changed_parameters(limits_of).items():
            if name in _OF_THE_MACHINE and value != parameter_value(model, name):
                model.setParam(name, value)
    return model


def is_on_a_server(model: Any) -> bool:
    """Whether the model is solved by Compute Server or Instant Cloud."""
    return any(parameter_value(model, name) for name in _OF_A_SERVER)
