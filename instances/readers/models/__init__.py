"""Whole models in MPS and LP format, and two-stage programmes in SMPS format."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format, ModelFile, ModelFormat, TwoStageFile
from mipcallbacks.data.text import Pieces

from .smps.files import beside, role_of

_MPS = re.compile(r"\s*+(?:\*.*+\s*+)*+(?:NAME|OBJSENSE|ROWS)(?!\S)", re.IGNORECASE)
_TIME_OR_STOCH = re.compile(
    r"\s*+(?:\*.*+\s*+)*+(?:TIME|STOCH)(?!\S).*+\s*+(?:\*.*+\s*+)*+(?:PERIODS|INDEP|BLOCKS|SCENARIOS)(?!\S)",
    re.IGNORECASE,
)
_LP = re.compile(
    r"\s*+(?:(?:\\\*(?s:[^\\]*?)\*\\|\\.*+)\s*+)*+(?:min|max)(?:imi[sz]e|imum)?\b", re.IGNORECASE
)


def _parse_mps(text: str | Pieces, file: str) -> ModelFile:
    from .mps.read import read_mps  # every command loads every format, and most never need this one

    return _with_smps_note(read_mps(text, file).content, file)


def _parse_lp(text: str, file: str) -> ModelFile:
    from .lp import parse

    return _with_smps_note(parse(text, file), file)


def _parse_smps(text: str, file: str, **settings: Any) -> TwoStageFile:
    from .smps.read import parse

    if role_of(file) in ("tim", "sto") or not _TIME_OR_STOCH.match(text):
        return parse(text, file, **settings)
    cause = "this is the time file or the stochastic file of an SMPS programme; give its core file, NAME.cor"
    raise InputError(cause, file, 1)


def _is_smps(text: str, file: str, settings: Mapping[str, Any]) -> bool:
    """Nothing in a core tells it from a whole model, so its name has to."""
    is_named = role_of(file) in ("cor", "tim", "sto") or "tim" in settings or "sto" in settings
    return is_named or bool(_TIME_OR_STOCH.match(text))


def _with_smps_note(content: ModelFile, file: str) -> ModelFile:
    """Say so if the model is, or may be, only the core of a stochastic programme."""
    if role_of(file) == "cor":
        note = "only the core, from which the solution was saved, and not the stochastic programme"
    elif role_of(file) == "mps" and (stoch := beside(file, "sto")):
        note = f"{stoch} is not read; give that file for the stochastic programme"
    else:
        return content
    return replace(content, notes=[*content.notes, note])


_SMPS = Format("SMPS", lambda text: False, _parse_smps, ("scenarios", "seed", "tim", "sto"))
MPS = ModelFormat(
    "MPS",
    lambda text: bool(_MPS.match(text) or _TIME_OR_STOCH.match(text)),
    _parse_mps,
    smps=_SMPS,
    is_smps=_is_smps,
    takes_pieces=True,
)
LP = ModelFormat("LP", lambda text: bool(_LP.match(text)), _parse_lp, smps=_SMPS, is_smps=_is_smps)
