"""The backend for ``pyscipopt.Model``."""
