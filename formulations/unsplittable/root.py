"""What all exact methods do before they branch."""

import numpy as np

from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Context, SolveState, checkpoint, power_of_two

from .bounding import Bounding
from .columns import Columns
from .cuts import RELAXATIONS, Cuts, Separator
from .instance import Instance
from .region import Region
from .relaxation import Relaxation
from .search import Search

_FIRST_LOADS = (0.15, 0.4, 0.7, 0.9)
_MAX_STAGES = 12
_MAX_ROUNDS = 2000
_PROHIBITIVE = 1e4
"""A relaxation by itself leaves out only what costs this many times a known routing."""


def first_columns(search: Search) -> Columns:
    return Columns(search.instance, power_of_two(search.routing_cost / 1000))


def first_cuts(search: Search, region: Region) -> Cuts:
    instance, separator = search.instance, Separator(region, np.inf)
    limit = instance.costs.arcs["limit"]
    loads = 0 * limit if search.routing is None else instance.loads(search.routing)[:-1]
    cuts = separator.tangents(np.minimum(loads, 0.95 * limit), is_lifted=False)
    for share in _FIRST_LOADS:
        checkpoint()
        more = separator.tangents(share * limit, is_lifted=False)
        cuts = cuts.plus(more.take(more.slope != cuts.slope[: instance.arcs]))
    return cuts


def first_bounding(search: Search, region: Region) -> Bounding:
    start = search.routing or region.any_paths[1]
    relaxation = Relaxation(
        first_columns(search), region, start, first_cuts(search, region), search.forbidden
    )
    return Bounding(search, relaxation, is_root=True)


def relaxed(traffic: Traffic, kind: str, context: Context) -> float:
    """One relaxation by itself. Only the tighter two know that a demand needs arcs as large as itself."""
    if not len(traffic.amount):
        return float(traffic.costs(0 * traffic.limit).sum())
    region = Region.whole(Instance(traffic), by_size=kind != "inner")
    if region.is_empty:
        return np.inf
    search = Search(region.instance, SolveState(context))
    with search.state.running():
        search.start(Region.whole(region.instance))
        search.narrowed(Region.whole(region.instance), _PROHIBITIVE)
        bounding = first_bounding(search, Region.whole(search.instance, by_size=kind != "inner"))
        for each in RELAXATIONS[: RELAXATIONS.index(kind) + 1]:
            bounding.run(each, _MAX_ROUNDS)
    return np.inf if search.is_infeasible else search.state.bound


def solve_root(search: Search, region: Region, kind: str) -> Bounding:
    """Bounds and heuristics take turns, each time on a narrower region and with more effort."""
    bounding = first_bounding(search, region)
    relaxation = bounding.relaxation
    bounding.run("tight-inner", 40, progress=0.02)
    for stage in range(_MAX_STAGES):
        gap = search.cutoff - bounding.bound
        if not bounding.is_over:
            search.round(relaxation.region, relaxation.uses, min(30 * 3**stage, 1000))
        if not bounding.is_over:
            bounding.narrow(keep=True)
        if not bounding.is_over:
            bounding.run(kind, 8, progress=0.01)
        if bounding.is_over or (stage >= 3 and search.cutoff - bounding.bound > 0.93 * gap):
            break
    return bounding
