"""Bounds on variables, and what they allow a term to be."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def least(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        """The least value of each term ``coefficient * x[column]``."""
        return coefficients * self.favoured(columns, -coefficients)

    def most(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        return coefficients * self.favoured(columns, coefficients)

    def favoured(self, columns: Ints | slice, coefficients: Floats) -> Floats:
        """The bound at which each term is largest; 0 for a coefficient of 0."""
        return np.where(
            coefficients > 0, self.upper[columns], np.where(coefficients < 0, self.lower[columns], 0.0)
        )
