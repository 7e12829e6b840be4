"""What a model holds after its user's own solve, in each API. It is read as their solver's word."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from mipcallbacks.core.result import Status

from .subjects import package_of

_LOOSE_TOLERANCE = 1e-4
"""Tells a solution from the values that a solver leaves behind when it has none. It verifies nothing."""
_GUROBI_WORDS = {3: "infeasible", 4: "infeasible or unbounded", 5: "unbounded", 9: "time limit"}
_PULP_WORDS = {-1: "infeasible", -2: "unbounded"}
_PULP_SOLVED = (1, 2)
"""Its codes for an optimal solution, and for any other."""
_HIGHS_FEASIBLE = 2


class Held(NamedTuple):
    """A solution's objective, if there is one, and the solver's words for how it ended."""

    objective: float | None = None
    words: str = ""

    @property
    def status(self) -> Status | None:
        """None if nothing can be told. It is never ``OPTIMAL``, since we have no proof."""
        words = self.words.lower()
        is_infeasible, is_unbounded = "infeasible" in words, "unbounded" in words
        if is_infeasible != is_unbounded:
            return Status.INFEASIBLE if is_infeasible else Status.UNBOUNDED
        if "time" in words:
            return Status.TIME_LIMIT
        return None if self.objective is None else Status.FEASIBLE


def forget_solve(model: Any) -> None:
    """Mark what an earlier solve has left in a layer's model, so that ``held_by`` passes over it."""
    package = package_of(model)
    if package == "pyomo":
        for variable in _pyomo_parts(model, "Var"):
            variable.stale = True
    elif package == "pulp":
        model.assignStatus(0)
        model.solutionTime = 0
    elif package == "linopy":
        model.status, model.termination_condition = "initialized", "unknown"
    elif package is None and hasattr(model, "x"):
        model.x = None


def is_status_code(returned: Any, model: Any) -> bool:
    """Whether it is what PuLP's ``solve`` returns, which would pass for an objective."""
    if package_of(model) != "pulp" or type(returned) is not int:
        return False
    return returned == model.status and bool(model.status or model.solutionTime)


def held_by(model: Any) -> Held:
    """Empty if the model has not been solved, or is of a kind that cannot be read."""
    return _READERS.get(package_of(model), _of_arrays)(model)


def _of_gurobi(model: Any) -> Held:
    return Held(model.ObjVal if model.SolCount else None, _GUROBI_WORDS.get(model.Status, ""))


def _of_cplex(model: Any) -> Held:
    solution = model.solution
    if not solution.get_status():
        return Held()
    objective = solution.get_objective_value() if solution.is_primal_feasible() else None
    return Held(objective, _cplex_words(solution.get_status_string()))


def _of_docplex(model: Any) -> Held:
    words = _cplex_words(getattr(model.solve_details, "status", None) or "")
    return Held(None if model.solution is None else model.objective_value, words)


def _cplex_words(words: str) -> str:
    """One of its statuses is "optimal with unscaled infeasibilities"."""
    return "" if "optimal" in words else words


def _of_scip(model: Any) -> Held:
    has_solution = model.getStageName() in ("SOLVING", "SOLVED") and model.getNSols()
    return Held(model.getObjVal() if has_solution else None, model.getStatus())


def _of_highs(model: Any) -> Held:
    info, words = model.getInfo(), model.modelStatusToString(model.getModelStatus())
    has_solution = info.valid and info.primal_solution_status == _HIGHS_FEASIBLE
    return Held(info.objective_function_value if has_solution else None, words)


def _of_pulp(model: Any) -> Held:
    if model.sol_status not in _PULP_SOLVED:
        return Held(None, _PULP_WORDS.get(model.status, ""))
    return Held(0.0 if model.objective is None else model.objective.value())


def _of_linopy(model: Any) -> Held:
    return Held(model.objective.value if model.status == "ok" else None, str(model.termination_condition))


def _of_pyomo(model: Any) -> Held:
    """It keeps no status. So its values must be new, and satisfy its constraints."""
    value, objectives = import_module("pyomo.core").value, _pyomo_parts(model, "Objective")
    if len(objectives) != 1 or all(each.stale or each.fixed for each in _pyomo_parts(model, "Var")):
        return Held()
    for row in _pyomo_parts(model, "Constraint"):
        if (activity := value(row.body, exception=False)) is None:
            return Held()
        if row.slack() < -_LOOSE_TOLERANCE * (1 + abs(activity)):
            return Held()
    return Held(value(objectives[0], exception=False))


def _pyomo_parts(model: Any, kind: str) -> list[Any]:
    return list(model.component_data_objects(getattr(import_module("pyomo.core"), kind), active=True))


def _of_arrays(model: Any) -> Held:
    from mipcallbacks.backends.layers.arrays import ArrayLayer, ArrayModel

    if not isinstance(model, ArrayModel) or model.x is None:
        return Held()
    return Held(ArrayLayer(model).read().objective(model.x))


_READERS: dict[str | None, Callable[[Any], Held]] = {
    "gurobipy": _of_gurobi,
    "cplex": _of_cplex,
    "docplex": _of_docplex,
    "pyscipopt": _of_scip,
    "highspy": _of_highs,
    "pulp": _of_pulp,
    "linopy": _of_linopy,
    "pyomo": _of_pyomo,
}
