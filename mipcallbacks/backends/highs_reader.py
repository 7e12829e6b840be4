"""HiGHS's reader of linear models in LP format."""

import tempfile
from pathlib import Path

import highspy
import numpy as np

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.tolerances import SMALLEST_COEFFICIENT


def read_linear(text: str, file: str) -> tuple[MatrixModel, bool]:
    """The model in a text, and whether tiny entries were lost. Any other loss is an ``InputError``.

    ``file`` is the name for messages.
    """
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory(prefix="mipcallbacks-") as folder:
        path, log = Path(folder, "model.lp"), Path(folder, "log")
        path.write_text(text, encoding="ascii")
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", SMALLEST_COEFFICIENT)
        highs.setOptionValue("large_matrix_value", highspy.kHighsInf)
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        remarks = [line for line in log.read_text().splitlines() if line.startswith(("WARNING", "ERROR"))]
    tiny = [line for line in remarks if "|value" in line and "ignored" in line]
    faults = [line for line in remarks if line not in tiny and "inconsistent bounds" not in line]
    if faults or status == highspy.HighsStatus.kError:
        raise InputError(f"HiGHS cannot read it as it stands ({'; '.join(faults[:2]) or 'no cause'})", file)
    return _as_arrays(highs), bool(tiny)


def _as_arrays(highs: highspy.Highs) -> MatrixModel:
    highs.ensureColwise()
    lp = highs.getLp()
    matrix, integer = lp.a_matrix_, np.zeros(lp.num_col_, dtype=bool)
    integer[[j for j, kind in enumerate(lp.integrality_) if kind == highspy.HighsVarType.kInteger]] = True
    column = np.arange(lp.num_col_).repeat(np.diff(matrix.start_))
    return MatrixModel(
        np.array(lp.col_lower_, dtype=float),
        np.array(lp.col_upper_, dtype=float),
        integer,
        np.array(lp.col_cost_, dtype=float),
        Rows.from_entries(matrix.index_, column, matrix.value_, lp.row_lower_, lp.row_upper_),
        lp.offset_,
        lp.sense_ == highspy.ObjSense.kMaximize,
        names=lp.col_names_,
    )
