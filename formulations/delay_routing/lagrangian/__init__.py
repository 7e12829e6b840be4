"""The methods that need no MIP solver.

With the least rate fixed and a Lagrange multiplier, the *price*, on delay, the best route is a shortest path.
"""
