"""What all generators share: the checks of their arguments, and their random numbers."""

import random
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.record import Record

MAX_NODES = 1000
"""For the generators that go through all pairs of nodes."""
Draw = Callable[[], float]
"""Gives the next random number from [0, 1)."""


class _BySize:
    def __repr__(self) -> str:
        return "<by the number of nodes>"


BY_SIZE: Any = _BySize()
"""A default that depends on other arguments. It is not None, which is refused like any other bad value."""


class ArgumentChecks:
    """Checks a generator's keyword arguments as fields of a record, since ``--set`` can give anything.

    The known names, and the defaults that messages mention, are those in the generator's signature.
    ``other`` holds the arguments that it does not take, of which the first is refused.
    """

    def __init__(self, generator: Callable[..., object], other: Mapping[str, Any]) -> None:
        self._defaults = generator.__kwdefaults__ or {}
        Record(other, "").allow_only(*self._defaults)

    def number(self, name: str, value: object, *, positive: bool = False) -> float:
        """A finite number that is not negative."""
        return Record({name: value}, "").number(name, self._defaults[name], positive=positive)

    def whole(self, name: str, value: object, least: int, most: int, *, by_size: int | None = None) -> int:
        """A whole number in a range. ``by_size`` is what the default ``BY_SIZE`` stands for."""
        default = self._defaults[name] if by_size is None else by_size
        number = Record({} if value is BY_SIZE else {name: value}, "").number(name, default)
        if number != int(number) or not least <= number <= most:
            raise InputError(f"{name!r} must be a whole number from {least} to {most}, not {number:g}")
        return int(number)

    def flag(self, name: str, value: object) -> bool:
        """True or false."""
        return Record({name: value}, "").flag(name, self._defaults[name])


def draws(seed: object) -> Draw:
    """The random numbers of a seed. Only ``random()`` is promised to be the same in every Python version."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    return random.Random(int(seed)).random


SIDE = 100
"""Of the square in which networks to design or to plan lie."""
Site = tuple[float, float]


def sites_in_a_square(count: int, draw: Draw) -> list[Site]:
    """Uniformly drawn, with one decimal."""
    return [(round(SIDE * draw(), 1), round(SIDE * draw(), 1)) for _ in range(count)]
