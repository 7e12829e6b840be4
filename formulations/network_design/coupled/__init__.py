"""A block whose amounts or loads are variables of the user's model.

    ``levels``        the user's amounts as few variables, and the layout at any values of those
    ``flows``         flow columns whose amounts follow the levels
    ``master``        the projected master or that with flows, and the columns for levels and loads
    ``subproblems``   the routing LPs at a point's own amounts, and their Benders cuts
    ``circulations``  the rows that keep flow on simple paths, where a load is rewarded
    ``heuristic``     designs for a point's amounts
    ``relaxation``    the user's whole model as an LP, by which the heuristic values them
    ``plugins``       which of these a master gets
    ``presolve``      the block's step before the tree
    ``recovery``      from a point to the solution's fields
    ``block``         what ``add_to`` returns

The layout has every demand at its largest amount, so its bounds and linking rows hold for all amounts.
"""
