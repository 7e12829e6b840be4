"""The Benders master: its estimates of the subproblems' costs, and its plugins."""
