"""Which stage a variable belongs to, in a layer whose variables do not know their model."""

from collections.abc import Sequence
from typing import Any

from mipcallbacks.backends.user_model import LooseLayer, UserModel
from mipcallbacks.core.errors import InputError
from mipcallbacks.engine.layers import by_identity, include_connected, variables_of

from ..user_subproblems import Oracle, Scenario


def settle_stages(
    first: UserModel | None,
    stages: dict[Scenario, UserModel],
    master: Any,
    subproblems: Sequence[Any],
    plugins: Sequence[Any],
) -> dict[Scenario, list[Any]]:
    """Give each model the variables that only the arguments of ``benders`` name. It is read afterwards.

    A variable that another stage uses is not given, so that a link with the wrong variables is refused.

    Returns:
        For each scenario, the variables that it shares with the first stage.

    Raises:
        InputError: Two scenarios share a variable that is not the first stage's.
    """
    loose = {each: stage for each, stage in stages.items() if isinstance(stage, LooseLayer)}
    if not loose and not isinstance(first, LooseLayer):
        return {}
    used = {each: by_identity(stage.used_variables()) for each, stage in loose.items()}
    in_scenarios = set[int]().union(*used.values())
    originals = {each: by_identity([pair[0] for pair in each.link]) for each in stages}
    stand_ins = {each: by_identity([pair[1] for pair in each.link]) for each in stages}
    in_first: dict[int, Any] = {}
    if isinstance(first, LooseLayer):
        named = by_identity([each.variables for each in subproblems if isinstance(each, Oracle)])
        named = {key: variable for key, variable in named.items() if key not in in_scenarios}
        for each in stages:
            linked = originals[each].items()
            named |= {key: v for key, v in linked if key in stand_ins[each] or key not in in_scenarios}
        first.include(named.values())
        listed = [each for each in subproblems if not isinstance(each, Scenario | Oracle)]
        groups = [master, *listed, *variables_of(plugins)]
        in_first = include_connected(first, groups, known=named, barred=in_scenarios)
    for each, stage in loose.items():
        stage.include(
            variable
            for key, variable in stand_ins[each].items()
            if key in originals[each] or (key not in in_first and key not in in_scenarios)
        )
    _require_own_variables(used, stand_ins, in_first)
    return {each: [v for key, v in used[each].items() if key in in_first] for each in loose}


def _require_own_variables(
    used: dict[Scenario, dict[int, Any]], stand_ins: dict[Scenario, dict[int, Any]], in_first: dict[int, Any]
) -> None:
    """Such a variable could mean one decision or one for each scenario, and it can hold only one value."""
    model_of: dict[int, Any] = {}
    for scenario, variables in used.items():
        for key, variable in variables.items():
            is_own = key not in in_first and key not in stand_ins[scenario]
            if is_own and model_of.setdefault(key, scenario.model) is not scenario.model:
                raise InputError(
                    f"the variable {str(variable)!r} is in two scenarios; make one for each, "
                    "or link it to itself if it is a decision of the first stage"
                )
