"""The one interface between the engine and the formulations, which import nothing else of ``mipcallbacks``.

It is internal, and may change in any release; other packages use ``mipcallbacks.extending``. This module has
what every formulation needs. The four beside it load numba, Clarabel or SciPy, and stand apart so that a
problem starts without those that it does not use.
"""

from mipcallbacks.backends.catalogue import Size, Solver, preload, wrap
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.backends.timed_lp import solve_in_time
from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.checkpoints import (
    SLICE_STEPS,
    STEPS_A_STRETCH,
    checkpoint,
    counted,
    is_late,
    paced,
    slices,
    stop_if_late,
    stretches,
    time_left,
)
from mipcallbacks.core.cut import Cut
from mipcallbacks.core.errors import InputError, LicenceLimitError, SolverError, unknown
from mipcallbacks.core.interrupts import Polling, heartbeat, running_solve
from mipcallbacks.core.log import log
from mipcallbacks.core.model import (
    Constraint,
    Extras,
    Indicator,
    MatrixModel,
    QuadraticRow,
    SpecialOrderedSet,
)
from mipcallbacks.core.plugins import Heuristic, Lazy, Plugin, Schedule, UserCuts, WarmUp
from mipcallbacks.core.result import (
    PluginStatistics,
    Progress,
    Result,
    Statistics,
    Status,
    finished,
    with_point,
)
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.stopping import Control, Stopped, plugin_seconds_left
from mipcallbacks.core.tolerances import ZERO_DISTANCE, allowed_gap
from mipcallbacks.data import registry, xml
from mipcallbacks.data.formats import Content, ModelFile
from mipcallbacks.data.network import Network, Reading, is_read_from, is_sndlib
from mipcallbacks.data.record import Record
from mipcallbacks.data.tables import is_frame
from mipcallbacks.data.text import PathLike, read_text, write_text
from mipcallbacks.engine.escalation import has_failed_to_prove, precise_if_needed
from mipcallbacks.engine.options import Context, Options
from mipcallbacks.engine.recovered import with_true_objective
from mipcallbacks.engine.separation import name_of
from mipcallbacks.engine.solve import run
from mipcallbacks.engine.state import SolveState
from mipcallbacks.numerics.units import power_of_two
from mipcallbacks.pictures.panel import Panel, Stroke
from mipcallbacks.problems.solution import Solution, Verification, as_saved, finite
