"""Wording that several problems' messages share."""

from collections.abc import Iterable
from itertools import islice

_MAX_NAMED = 5
"""A message names so many arcs or demands, and counts the rest."""


def abbreviated_list(names: Iterable[str], count: int) -> str:
    """The first few of ``count`` names, and how many more there are."""
    shown = ", ".join(islice(names, _MAX_NAMED))
    return f"{shown} and {count - _MAX_NAMED:,} more" if count > _MAX_NAMED else shown
