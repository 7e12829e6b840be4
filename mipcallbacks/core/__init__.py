"""Plain data and rules that everything shares: models, rows, cuts, plugins, results, tolerances, stopping."""
