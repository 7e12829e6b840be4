"""Trees that need no solver."""
