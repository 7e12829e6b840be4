"""Two-stage stochastic programmes in SMPS format: a core in MPS, a time file and a stochastic file.

``files`` finds the three. ``stages`` splits the core as the time file says, ``stoch`` reads the distribution
of its random ``entries``, ``sampling`` lists or draws the scenarios, and ``read`` joins all that.
"""
