"""Column generation over paths with cuts on the arcs' costs, at the root and in a tree."""
