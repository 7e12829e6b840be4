"""Distribution planning: a tree for each period, with investments that persist.

All that concerns a single period comes from ``formulations.tree_design.interface``.
"""
