"""Routing demands at convex arc costs: what four problems share. It is not a problem itself.

Convex flow and queueing routing are solved here. Capacity assignment uses the methods for its subproblem,
and unsplittable flow the statement, the arrays and the solution. In the order of a solve:

The problem as stated
    ``statement``   nodes, arcs, demands and admissible paths, as they were read
    ``arc_costs``   an arc's cost function, as the user gave it
    ``read``        a statement with its costs, from a problem file or from SNDlib
The problem as arrays
    ``layout``      from the statement to the arrays, and from their findings back to words
    ``traffic``     the arrays, with pricing: each demand's cheapest path, and the bound that prices give
    ``curves``      the arc costs as the methods see them: in one closed form, or by samples
Solving
    ``solve``       one method from the statement to a verified solution
    ``state``       the incumbent routing and the bound
    ``methods``     the methods, which know only the arrays and the state
    ``precompile``  their kernels, before the clock starts
The answer
    ``solution``    what the user gets
    ``verify``      a check against the statement, which shares no code with the methods
Inside a user's model
    ``block``       the routing cost as a function of the user's amounts and capacities
"""
