"""Any model from an MPS, LP or SMPS file, solved by Benders decomposition or whole."""
