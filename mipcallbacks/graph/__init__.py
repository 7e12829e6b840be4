"""Compiled algorithms on graphs whose nodes and arcs are numbered from 0. They know of no solver."""
