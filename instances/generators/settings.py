"""What all generators need of their settings."""

import random
from collections.abc import Callable
from numbers import Integral

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.record import Record

MAX_NODES = 1000


def whole(settings: Record, name: str, default: int, least: int, most: int) -> int:
    value = settings.number(name, default)
    if value != int(value) or not least <= value <= most:
        raise settings.error(f"{name!r} must be a whole number from {least} to {most}, not {value:g}")
    return int(value)


def draws(seed: object) -> Callable[[], float]:
    """Only ``random()`` is promised to give the same numbers in every Python version."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    return random.Random(int(seed)).random
