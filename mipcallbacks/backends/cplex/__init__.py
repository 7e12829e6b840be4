"""The backends for ``cplex.Cplex`` and for docplex."""
