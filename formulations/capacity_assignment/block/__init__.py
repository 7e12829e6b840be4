"""Capacity assignment inside a user's model.

The modules
    ``block``         what ``add_to`` returns
    ``parts``         its two forms: the master of ``solve``, or the one with flows
    ``presolve``      the step before the tree
    ``flow_master``   the master with flows, for amounts or loads that are part of the user's model
    ``flow_columns``  its columns that carry the demands
    ``flow_cuts``     its separators
    ``flow_search``   its heuristics
    ``flow_plugins``  how often those run
"""

from .block import CapacityBlock

__all__ = ["CapacityBlock"]
