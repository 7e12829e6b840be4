"""From one of a programme's three files to its ``TwoStageModel``."""

import hashlib
import math
import operator
from collections.abc import Sequence
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log
from mipcallbacks.data.formats import Sample, TwoStageFile
from mipcallbacks.data.text import read_text

from ..mps.read import MpsFile, read_mps
from .entries import two_stage_model
from .files import TITLES, all_three
from .sampling import MOST_NUMBERS, Discrete, Factor, all_scenarios, sample, scenario_count
from .stages import StagedCore, staged
from .stoch import distribution

_MOST_COMBINED = 100_000
"""Up to this many combinations of outcomes are all taken, unless ``_MOST_VALUES`` forbids it."""
_MOST_VALUES = 25_000_000
"""Second-stage variables, or random numbers, over all scenarios of a size that the user has not chosen."""
_DEFAULT_SAMPLE = 1000


def parse(
    text: str, file: str, *, scenarios: Any = None, seed: Any = None, tim: Any = None, sto: Any = None
) -> TwoStageFile:
    """The programme of which this is one file, with all its scenarios or with a sample of ``scenarios``."""
    size = None if scenarios is None else _whole("scenarios", scenarios, 1, file)
    seed = 0 if seed is None else _whole("seed", seed, 0, file)
    files = all_three(file, {"tim": tim, "sto": sto})
    texts = {role: text if files[role] == file else read_text(files[role]) for role in TITLES}
    written = _linear_core(texts["cor"], files["cor"])
    core = staged(written, texts["tim"], files["tim"])
    factors, notes = distribution(core, texts["sto"], files["sto"])
    drawn = _sample_to_draw(core, factors, size, seed, file)
    values, probability = sample(factors, drawn.size, seed) if drawn else all_scenarios(factors)
    entries = [entry for factor in factors for entry in factor.entries]
    return TwoStageFile(
        two_stage_model(core, entries, values, probability),
        core.row_names,
        drawn,
        {role: hashlib.sha256(each.encode()).hexdigest() for role, each in texts.items()},
        [*written.content.notes, *notes],
        written.content.fields,
    )


def _whole(name: str, value: Any, least: int, file: str) -> int:
    if isinstance(value, float) and value.is_integer():  # --set reads 1e4 as a float
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name!r} must be a whole number >= {least}, not {value!r}", file)
    return operator.index(value)


def _linear_core(text: str, file: str) -> MpsFile:
    core = read_mps(text, file, is_core=True)
    if core.content.model.extras:
        cause = "quadratic terms, indicators and special ordered sets are not supported in an SMPS core"
        raise InputError(f"{cause}; state it with linear rows", file, core.first_extra_line)
    return core


def _sample_to_draw(
    core: StagedCore, factors: Sequence[Factor], size: int | None, seed: int, file: str
) -> Sample | None:
    """The user's sample, or one of our own if the scenarios are too many. None stands for all of them."""
    count = scenario_count(factors)
    width = max(core.model.width - core.first_width, sum(len(factor.entries) for factor in factors))
    if size is not None:
        if size * width > MOST_NUMBERS:
            cause = f"{size:,} scenarios of {width:,} numbers each are too many to hold"
            raise InputError(f"{cause}; 'scenarios' may be at most {MOST_NUMBERS // width:,}", file)
        return Sample(size, seed, _in_words(count))
    if count is not None:
        # Scenarios that a file lists one by one are its author's choice.
        is_listed = any(isinstance(each, Discrete) and len(each.probability) == count for each in factors)
        if count <= (MOST_NUMBERS // width if is_listed else min(_MOST_COMBINED, _MOST_VALUES // width)):
            return None
    drawn = Sample(max(min(_DEFAULT_SAMPLE, _MOST_VALUES // width), 1), seed, _in_words(count))
    cause = "%s has too many scenarios to take all, so the answer is to %s; choose its size with scenarios=N"
    log.warning(cause, file, drawn)
    return drawn


def _in_words(count: int | None) -> str:
    if count is None:
        return "a continuous distribution"
    return f"the file's {count:,}" if count < 10**12 else f"the file's 10^{math.log10(count):.0f} or so"
