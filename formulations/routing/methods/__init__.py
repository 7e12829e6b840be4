"""The methods for splittable routing at convex costs. Each takes a ``RoutingState``, and improves it.

    ``projection``     gradient projection on paths, the default
    ``inner``          an LP over paths and points on the cost curves; it finishes what the others leave open
    ``deviation``      flow deviation
    ``conic``          the costs as cones, and the method ``convex``, which generates paths for them
    ``compact``        the same cones over arc flows

What they share:

    ``congestion``     the feasibility phase: a first routing that fits, or a proof that none does
    ``path_master``    the restricted master LP over paths
    ``conic_process``  Clarabel in a process that can be stopped
"""
