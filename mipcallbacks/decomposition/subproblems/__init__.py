"""Solving the subproblems, and the cuts that their duals give."""
