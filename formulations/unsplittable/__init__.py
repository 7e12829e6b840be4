"""Routing each demand on one path, at the least sum of convex arc costs."""
