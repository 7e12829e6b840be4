"""How the time limit and Ctrl-C reach whatever is running. docs/architecture.md has the overview.

``control`` decides that a solve is over, ``checkpoints`` is where long work asks, and ``interrupts`` reaches
code that runs inside a solver.
"""
