"""The incumbent routing, and the greedy, rounding and annealing heuristics that improve it."""
