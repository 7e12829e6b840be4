"""The Benders master: its estimates of the recourse cost, the separator of its cuts, and its heuristic."""
