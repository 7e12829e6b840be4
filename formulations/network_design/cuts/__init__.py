"""The separators that only network design has. Cutsets and partitions come from the toolkit.

    ``subproblems``  the routing LP of each scenario, and Benders cuts from it
    ``on_flows``     linking rows and the check of single paths, for the master with flows
    ``three_stage``  the cuts of the baseline of that name

Metric inequalities, and the optimality cuts that go with them, are separated in one of two places. The switch
is in ``DesignWorkspace.projected_plugins``, in ``plugins.py``.

- ``mipcallbacks/separators/network_design/design_separators.py`` serves the scenario without a failure if all
  items are whole and the layout ``has_arc_flows``. It lowers the prices first, which strengthens the cut.
- ``subproblems.py`` serves that scenario otherwise: with hop limits, path lists, a demand's own costs or
  linear capacities, and in a network so large that flows by source and arc would pass ``limits.MAX_FLOWS``.
  It also serves every link failure.
"""
