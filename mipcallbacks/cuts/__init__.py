"""Ready-made plugins for your own variables. Each function returns one plugin for ``solve``.

The functions read and check your data, and leave the separation to ``mipcallbacks.separators``. Those that
need compiled code import it when they are called, so that importing this package stays quick.
"""

from .convex import perspective, tangents
from .logic_benders import no_goods
from .network_design import cutsets, metric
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
