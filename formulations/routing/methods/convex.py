"""CONVEX: column generation with the true costs in the restricted master."""

import numpy as np

from mipcallbacks.toolkit.graph import path_lengths

from ..state import RoutingState
from .congestion import fitting_flow
from .conic import minimise, offer_cleaned, path_matrices, require_closed_form
from .inner import solve_inner


def solve_convex(search: RoutingState) -> None:
    traffic, state = search.traffic, search.state
    require_closed_form(traffic, "convex")
    paths, precision = fitting_flow(search).paths, max(state.settings.gap / 10, 1e-11)
    while not state.should_stop:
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
    if not state.should_stop:  # an interior point method is inexact where the rows leave no interior
        solve_inner(search)
