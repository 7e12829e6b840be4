"""Compiled algorithms on graphs."""
