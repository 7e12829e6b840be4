"""The backend for ``gurobipy.Model``."""
