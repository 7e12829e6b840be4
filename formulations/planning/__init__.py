"""Distribution planning: a tree for each period, with investments that persist.

A solve goes from ``problem`` through ``solve``, which starts from the ``incumbent``, to ``methods``, which
runs the ``master``. That also makes the plugins, since nearly all of them are the periods' own.

All that concerns a single period comes from ``formulations.tree_design.interface``.
"""
