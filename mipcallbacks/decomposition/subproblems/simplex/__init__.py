"""A compiled dual simplex method for many small LPs with one matrix, which HiGHS is slow to set up.

Nothing rests on its pivots. Each answer is checked against the LP's own numbers, and HiGHS takes any LP
whose answer fails.
"""
