"""The masters, and the choice among them.

    ``projected``  only the items and the detour cost, with the flows left to the cuts
    ``flows``      the same with flow columns
    ``selection``  which of the two a problem gets

A block has two more modules: ``tiers`` gives prohibitive costs columns of their own, and ``block_columns``
writes a master on the variables in the user's model.

A third master is built outside this package, in ``lagrangian_root``: for fixed charges, the one with flows on
the arcs that the root has left, and with the linking rows that it has found tight.
"""
