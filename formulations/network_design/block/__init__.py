"""Network design inside a user's model.

The modules
    ``block``        what ``add_to`` returns; ``coupled`` extends it for amounts that vary and for loads
    ``presolve``     the step before the tree
    ``reductions``   those that the user's rows and objective cannot make wrong
    ``priced_root``  the Lagrangian root, with multipliers on the user's rows
    ``surcharges``   the plugins of a master whose routing cost comes in tiers
"""

from .block import DesignBlock

__all__ = ["DesignBlock"]
