"""Delay-constrained routing: a path and reserved rates that keep a deadline."""
