"""Feeders and capacitated trees."""

from harness import Page
from tree_design import FEEDERS, feeder, terminals

from .common import beside_solve

TREES = [(name, capacity) for name in ("tc40-2", "tc40-4", "te40-2") for capacity in (5, 10)]


def feeders(page: Page) -> None:
    beside_solve(page, "Feeders", {name: feeder(name) for name in FEEDERS})


def capacitated_trees(page: Page) -> None:
    problems = {f"{name} at {capacity}": terminals(name, capacity) for name, capacity in TREES}
    beside_solve(page, "Capacitated trees", problems)


PARTS = [feeders, capacitated_trees]
