"""Lower bounds on one arc's cost, in terms of the demands that use it. Start at ``separator``."""
