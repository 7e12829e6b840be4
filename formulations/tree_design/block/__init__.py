"""Tree design inside a user's model.

The modules
    ``block``          what ``add_to`` returns
    ``part``           the variables and rows that it adds
    ``presolve``       the step before the tree
    ``user_rows``      what the user's rows and objective ask of a tree
    ``expected_load``  how much load the user's model is going to set
"""

from .block import TreeBlock

__all__ = ["TreeBlock"]
