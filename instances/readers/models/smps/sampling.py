"""Independent random vectors, and the scenarios that they make: all of them, or a sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Floats

from .entries import Entry

MOST_NUMBERS = 250_000_000
"""In a table with a row for each scenario. They take 2 GB."""


class Discrete(NamedTuple):
    """Entries that take their values together, from one row of ``outcomes``."""

    entries: list[Entry]
    outcomes: Floats
    probability: Floats

    def quantiles(self, shares: Floats) -> Floats:
        """The outcomes that these numbers, uniform between 0 and 1, stand for."""
        total = self.probability.cumsum()
        return self.outcomes[(total / total[-1]).searchsorted(shares, side="right")]


class Continuous(NamedTuple):
    """Entries that are ``location + scale * z`` for one z: standard normal, or else uniform from 0 to 1."""

    entries: list[Entry]
    location: Floats
    scale: Floats
    is_normal: bool

    def quantiles(self, shares: Floats) -> Floats:
        """The values that these numbers, uniform between 0 and 1, stand for."""
        if self.is_normal:
            from scipy.special import ndtri  # slow to import

            shares = ndtri(shares)
        return self.location + self.scale * shares[:, None]


Factor = Discrete | Continuous


def scenario_count(factors: Sequence[Factor]) -> int | None:
    """How many scenarios the factors make, or None if they are infinitely many."""
    sizes = [len(factor.probability) for factor in factors if isinstance(factor, Discrete)]
    return math.prod(sizes) if len(sizes) == len(factors) else None


def all_scenarios(factors: Sequence[Factor]) -> tuple[Floats, Floats]:
    """Every combination of outcomes and its probability. The last factor changes fastest."""
    count = scenario_count(factors)
    assert count is not None
    values, probability, run = list[Floats](), np.ones(count), count
    for factor in factors:
        assert isinstance(factor, Discrete)
        run //= len(factor.probability)
        outcome = np.arange(count) // run % len(factor.probability)
        values.append(factor.outcomes[outcome])
        probability *= factor.probability[outcome]
    return np.hstack(values), probability


def sample(factors: Sequence[Factor], count: int, seed: int) -> tuple[Floats, Floats]:
    """Independent draws of equal probability. A larger sample with the same seed starts with the smaller one.

    A saved solution is verified against a sample that is drawn again. NumPy promises the same bits in every
    version, but not the same distributions from them, so those are made here.
    """
    bits = np.random.PCG64(seed).random_raw((count, len(factors)))
    values = []
    for factor, own in zip(factors, bits.T, strict=True):
        values.append(factor.quantiles(((own >> np.uint64(12)) + 0.5) / 2**52))  # never 0 or 1
    return np.hstack(values), np.full(count, 1 / count)
