"""Whole models in MPS and LP format.

HiGHS reads the linear part. Left to itself it passes over damage and misreads some dialects, so each
format's parser first checks every line and writes that part out again with plain names. It keeps what HiGHS
does not read, such as indicators, in ``ModelParts``, which then joins the two.
"""

import re

from mipcallbacks.data.formats import Format, ModelFile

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
