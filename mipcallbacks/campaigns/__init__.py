"""Comparing methods: many runs, each in a process of its own.

``compare`` plans a ``job`` for each run, ``executors`` spread them over cores or a cluster, and ``processes``
runs one under its limits. Each leaves a row in the ``campaign``, on which ``analysis``, ``display`` and
``report`` work.

``planning`` finds each instance's methods. What is no file goes through ``packing`` and a ``survey`` first,
and becomes one of the ``subjects`` in its run. ``baselines`` runs a user's own function on that.
"""
