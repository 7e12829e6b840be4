"""Routing each demand on one path, at the least sum of convex arc costs.

The model, the relaxations INNER, TIGHT-INNER and PATTERN, the branching and the randomised greedy are from
Beraud-Sudreau, Létocart, Magnouche and Martin, "On the multi-commodity flow with convex objective function:
column-generation approaches". The statement, the solution and the verifier are in ``formulations.routing``.

A solve goes from ``problem`` through ``solve`` to ``methods``. They build on these, each of which imports
only those below it:

- ``plugins``: the separators and the heuristic that a MIP solver gets.
- ``branch_and_price``: the root that all exact methods but ``compact`` share, and the default method's tree.
- ``master``: the columns of every master, and the models that go to a MIP solver.
- ``cuts`` and ``heuristics``: lower bounds on one arc's cost; the incumbent and the annealer.
- ``domain``, ``layout`` and ``costs``: the arcs that each demand may take, and the problem as arrays.

A *routing* is one path for each demand. Rejection counts as a path of one arc, the arc after the last. *Uses*
give, by demand and arc, the share of the demand on that arc. An arc's *idle cost* is that at load 0, and its
*rise* is what a load adds to that.
"""
