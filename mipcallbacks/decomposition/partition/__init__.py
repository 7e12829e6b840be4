"""From a whole model to a master and independent subproblems."""
