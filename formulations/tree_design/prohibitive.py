"""Capping the costs of arcs that a known tree shows to be out of the question."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit.separators import low_cost

from .incumbent import Incumbent
from .layout import Layout

_SUSPICIOUS = 2.0**12
_MARGIN = 16.0
_CANCELLED = 2.0**-6
"""Where loads of both signs meet, a flow is taken to be at least this share of the least."""


def with_capped_costs(incumbent: Incumbent, deadline: float) -> Layout:
    """No tree gets dearer, so every bound holds. One that pays a capped cost stays far from the best, unless
    its loads nearly cancel on that arc. Returns the incumbent's own layout if no cost is prohibitive.

    The incumbent is first improved until ``deadline``, since the caps follow from its cost.
    """
    layout = incumbent.layout
    arcs, sizes = layout.arcs, np.abs(layout.load)
    typical = sizes.sum(axis=1).mean()
    terms = np.r_[arcs.fixed_cost, arcs.unit_cost * typical, arcs.loss * typical**2]
    if terms.max(initial=0) <= _SUSPICIOUS * low_cost(terms) or layout.has_function.any():
        return layout
    incumbent.improve(layout, deadline)
    if incumbent.tree is None:
        return layout
    cap = _MARGIN * (layout.cost(incumbent.tree) or low_cost(terms))
    least = low if (low := sizes[sizes > 0].min(initial=np.inf)) < np.inf else 1.0
    least *= _CANCELLED if layout.load.min() < 0 else 1.0
    caps = {"fixed_cost": cap, "unit_cost": cap / least, "loss": cap / least**2}
    if all(getattr(arcs, name).max() <= most for name, most in caps.items()):
        return layout
    capped = {name: np.minimum(getattr(arcs, name), most) for name, most in caps.items()}
    return replace(layout, arcs=arcs._replace(**capped))


def with_stated_costs(layout: Layout) -> Layout:
    given = layout.statement.arcs
    costs = {
        name: np.array([getattr(arc, name) for arc in given], float)[layout.origin]
        for name in ("fixed_cost", "unit_cost", "loss")
    }
    return replace(layout, arcs=layout.arcs._replace(**costs))
