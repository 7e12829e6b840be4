"""An unsplittable routing inside a user's model.

The modules
    ``block``      what ``add_to`` returns
    ``embedded``   its master, which has every path
    ``presolve``   the step before the tree
    ``user_rows``  the user's rows and objective, as terms on uses and loads
    ``rounding``   the heuristics
"""

from .block import UnsplittableBlock

__all__ = ["UnsplittableBlock"]
