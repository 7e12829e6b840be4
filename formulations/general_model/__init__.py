"""Any model from an MPS or LP file, solved by Benders decomposition or whole."""
