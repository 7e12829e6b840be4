"""Routing demands at convex arc costs, for the problems that do so."""
