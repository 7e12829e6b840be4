"""``Solution`` with its file, and loading a problem from a file. The problems are in ``formulations``."""
