"""Ready-made plugins for your own variables. Each function returns one plugin for ``solve``."""

from .convex import perspective, tangents
from .design import cutsets, metric
from .logic import no_goods
from .tours import connectivity, rounded_capacity, subtours

__all__ = [
    "connectivity",
    "cutsets",
    "metric",
    "no_goods",
    "perspective",
    "rounded_capacity",
    "subtours",
    "tangents",
]
