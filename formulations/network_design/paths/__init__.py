"""Shortest paths among those that each demand may take."""
