"""Distribution planning: a tree for each period, with investments that persist."""
