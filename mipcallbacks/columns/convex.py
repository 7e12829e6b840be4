"""CONVEX: column generation with the true costs in the restricted master."""

import numpy as np

from .congestion import fitting_flow
from .conic import minimise, offer_cleaned, path_matrices, require_closed_form
from .inner import solve_inner
from .paths import path_lengths
from .search import Search


def solve_convex(search: Search) -> None:
    traffic, course = search.traffic, search.course
    require_closed_form(traffic, "convex")
    paths, precision = fitting_flow(search).paths, max(course.settings.gap / 10, 1e-11)
    while not course.is_over:
        found = minimise(search, *path_matrices(traffic, paths), np.ones(len(traffic.amount)), precision)
        if found is None:
            break
        shares, prices = found
        distance, cheapest = search.price(prices)
        offer_cleaned(search, paths, shares * traffic.amount[paths.demand])
        known = np.full(len(distance), np.inf)
        np.minimum.at(known, paths.demand, path_lengths(paths, prices))
        if not len(better := (distance < known * (1 - 1e-10)).nonzero()[0]):
            break
        paths = paths.plus(cheapest.take(better))
    if not course.is_over:  # an interior point method is inexact where the rows leave no interior
        solve_inner(search)
