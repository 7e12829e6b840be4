"""Benders decomposition of a whole model.

The *master* has the *complicating variables*, and an *estimate* of the subproblems' cost. Once those
variables are fixed, the rest of the model falls apart into independent *subproblems*, whose total cost is the
*recourse* function. Users know a subproblem as a "block", so messages and public names say that.

- ``benders`` is the entry, and ``user_subproblems`` has ``Scenario`` and ``Oracle``.
- ``auto`` is the default method. It chooses the master, and may take the model whole.
- ``solve`` runs a solve from start to result, with its retries.
- ``master`` builds the master. One round of cuts is ``master.separator``.
- ``partition`` splits the model.
- ``workers`` runs the subproblems on threads or on a cluster.
- ``subproblems`` solves them. For LPs, ``subproblems.linear`` finds the duals, and
  ``subproblems.parametric`` makes the optimality and feasibility cuts from them.
"""
