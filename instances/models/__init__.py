"""Whole models in MPS and LP format.

HiGHS reads the linear part. Left to itself it passes over damage and misreads some dialects, so each
format's screen first checks every line, hands it plain names, and sets aside the parts that it lacks.
"""

import re

from mipcallbacks.data.formats import Format
from mipcallbacks.data.model_file import ModelFile

_MPS = re.compile(r"\s*+(?:\*.*+\s*+)*+(?:NAME|OBJSENSE|ROWS)(?!\S)", re.IGNORECASE)
_LP = re.compile(
    r"\s*+(?:(?:\\\*(?s:[^\\]*?)\*\\|\\.*+)\s*+)*+(?:min|max)(?:imi[sz]e|imum)?\b", re.IGNORECASE
)


def _parse_mps(text: str, file: str) -> ModelFile:
    from .mps import parse  # every command loads every format, and most never need this one

    return parse(text, file)


def _parse_lp(text: str, file: str) -> ModelFile:
    from .lp import parse

    return parse(text, file)


MPS = Format("MPS", lambda text: bool(_MPS.match(text)), _parse_mps)
LP = Format("LP", lambda text: bool(_LP.match(text)), _parse_lp)
