"""Running plugins against a master: limits, schedules, the incumbent, the bound and the status, all once.

Read ``solve``, ``methods``, ``master``, ``handler`` and ``separation`` in this order to follow one solve.
"""
