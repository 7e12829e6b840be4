"""Two-stage programmes with integer recourse, by the default method and whole."""

from functools import partial

from harness import GAP, Page, Timing, side_by_side

import mipcallbacks as mc
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.decomposition.subproblems import integer_family
from mipcallbacks.decomposition.subproblems.simplex import program

from .baselines import by_highs, by_scip
from .models import load

_MODELS = ("sslp_5_25_50", "sslp_15_45_10", "sslp_10_50_100", "smkp_1", "dcap233_200", "sizes10")


def _by_default(model: MatrixModel, limit: float) -> Timing:
    return Timing.of(mc.benders(model, solver="scip", time_limit=limit, gap=GAP, threads=1))


def integer_recourse(page: Page, limit: float) -> None:
    program.load_kernels()
    integer_family.load_kernels()
    page.table("Integer recourse", "Model", "auto", "Whole on SCIP", "On HiGHS")
    for name in _MODELS:
        model = load(name)
        runs = [partial(solve, model, limit) for solve in (_by_default, by_scip, by_highs)]
        page.row([name, *side_by_side(*runs, rounds=1)])
    page.say(
        "\nThe first stages of dcap233_200 and sizes10 are not binary. The target for dcap233_200 is 0.5%."
    )


ON_REQUEST = (integer_recourse,)
"""Other parts have these models too."""
