"""Choosing capacities under a limit on the mean delay, by generalized Benders decomposition.

An *option* is one module of one arc, and a *design* has a value from 0 to 1 for each option. The limit on the
mean delay, times the total demand, is the *budget* for Σ load / (capacity − load).

A solve goes from ``problem`` through ``solve`` to ``methods``, which runs the ``master`` over the options.
Its ``plugins`` are the ``cuts`` and ``heuristics``. Both ask the ``subproblem`` for the cheapest routing on a
design, which ``budget_lp`` finishes in hard cases.
"""
