"""Benders decomposition of a whole model: splitting it, solving its blocks, and the master's plugins."""
