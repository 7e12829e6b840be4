"""One adapter a solver. No other part of the project imports a solver."""
