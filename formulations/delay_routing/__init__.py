"""Delay-constrained routing: a path and reserved rates that keep a deadline.

The model, the method ``nested`` and the cone model are from Sorbera, "Nested decomposition approaches for
Delay-Constrained Routing problems".

Start at ``problem.py``. ``solve.py`` takes the flows one by one, and gives each an ``incumbent`` and one of
the ``methods``. Those use ``lagrangian`` or a ``master``. A route's *least rate*, the smallest that it
reserves on any arc, decides how long the burst waits. It is the only term that is not a sum over arcs.
"""
