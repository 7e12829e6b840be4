"""Capacitated trees with one variable for each arc and each load that it may carry."""
