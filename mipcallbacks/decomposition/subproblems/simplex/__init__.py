"""A compiled dual simplex method for many small LPs with one matrix, whose time HiGHS would spend setting up.

Nothing rests on its pivots. Each answer is checked against the LP's own numbers, and HiGHS takes any that fails.
"""
