"""The least routing cost inside a user's model, as a function of their amounts and capacities.

At any arc prices p ≥ 0 a routing costs at least Σ amount · distance + Σ min (cost − p · load). Every cut is
that bound, or one arc's part of it. It is linear in the amounts, and in the weights of the arcs' *options*.

The model
    ``capacities``  the user's capacities, as columns or as choices among their values
    ``options``     each arc as a weighted sum of options, which makes its cost convex in the master
    ``master``      the columns that every block has
With the flows projected out
    ``subproblem``  the routing at a point of the master, by the methods of ``solve``
    ``cuts``        optimality and feasibility cuts from its prices
    ``rounding``    the heuristic
With the flows in the master
    ``flows``       their columns and rows, and the way back to paths
    ``tangents``    a cut for each arc
The whole
    ``presolve``    the step before the tree, which chooses between the two
    ``block``       what ``add_to`` returns
    ``solution``    what ``block.solution`` returns
    ``verify``      a check of that
"""
