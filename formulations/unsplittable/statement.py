"""The problem's name. Its statement is that of ``routing``, and is read there."""

from formulations.routing.read import read_statement

__all__ = ["PROBLEM", "read_statement"]

PROBLEM = "unsplittable-flow"
