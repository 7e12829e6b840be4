"""Naming the numbers of a problem that lie far apart, for a solve that ends without a proof."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from numbers import Real

from mipcallbacks.toolkit import Network

_FAR_APART = 1e5
"""A solver's tolerances are about 1e-6, so closer numbers are no likely cause."""
_FLOWS = ("amount", "load", "reactive_load", "capacity")
_COSTS = ("cost", "fixed_cost", "unit_cost", "build_cost", "switching_cost", "rejection_cost", "loss")


def far_apart_numbers(network: Network) -> str:
    """The least and the greatest flow, and the same of the costs. No words where they are alike."""
    sizes = defaultdict[str, list[tuple[float, str]]](list)
    for record in (*network.nodes, *network.arcs, *network.demands):
        for name, size in _numbers(record.values):
            kind = "flows and capacities" if name in _FLOWS else "costs"
            sizes[kind].append((size, f"{size:.3g} ({name!r} of {record.label})"))
    return "; ".join(
        f"the {kind} run from {min(found)[1]} to {max(found)[1]}"
        for kind, found in sizes.items()
        if max(found)[0] >= _FAR_APART * min(found)[0]
    )


def _numbers(values: Mapping[str, object]) -> Iterator[tuple[str, float]]:
    """Those of a record's modules and periods too."""
    for name, value in values.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            if isinstance(each, Mapping):
                yield from _numbers(each)
            elif name in _FLOWS + _COSTS and isinstance(each, Real) and 0 < abs(float(each)) < math.inf:
                yield name, abs(float(each))
