"""Choosing capacities under a limit on the mean delay."""
