"""Cuts for networks whose capacity is bought so that all demands fit.

Read ``flow_network`` first: it has the data, and says what a link, a channel, an item and a point are. The
inequalities are in ``cutset``, ``metric`` and ``partition``, and ``design_separators`` tries the first two in
the order of their cost. They draw on ``node_sets`` for the sets to try, ``mir`` for mixed-integer rounding,
``routing`` for the LP that gives prices, and ``scaling`` for the units of that LP. Where the amounts are
variables, ``varying_demands`` rounds the same rows, ``varying_cutsets`` searches the same sets, and
``mixing`` joins their cuts.
"""
