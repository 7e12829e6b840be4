"""Designs and bounds that need no MIP solver."""
