"""Delay-constrained flows inside a user's model.

The modules
    ``block``     what ``add_to`` returns
    ``embedded``  one flow's part of it
    ``plugins``   the cuts and the heuristic, for all flows at once
    ``presolve``  the step before the tree
"""

from .block import DelayBlock

__all__ = ["DelayBlock"]
