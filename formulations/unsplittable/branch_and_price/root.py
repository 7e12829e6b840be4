"""The root node, which branch and price shares with the methods that go on in a MIP solver."""

import numpy as np

from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Context, SolveState, checkpoint, log

from ..cuts.separator import RELAXATIONS, ArcCuts, ArcCutSeparator
from ..domain import ArcDomain
from ..heuristics.incumbent import UnsplittableIncumbent
from ..layout import UnsplittableData
from ..master.columns import MasterColumns
from .price_and_cut import PriceAndCut
from .restricted_master import RestrictedPathMaster

_FIRST_LOADS = (0.15, 0.4, 0.7, 0.9)
"""The shares of each arc's limit at which it gets a tangent before the first LP."""
_FULLEST_FIRST_LOAD = 0.95
"""One more touches at the incumbent's load, but at most at this share, beyond which queues are steep."""
_TANGENT_ROUNDS, _TANGENT_PROGRESS = 40, 0.02
"""Limits on the first run of cuts, which has only the cheap tangents."""
_STAGE_ROUNDS, _STAGE_PROGRESS = 8, 0.01
"""Limits on each stage's run of cuts."""
_FIRST_EFFORT, _EFFORT_GROWTH, _MAX_EFFORT = 30, 3, 1000
"""Annealing moves for each demand. They grow with the stages, so that an easy problem pays for few."""
_MIN_STAGES, _MAX_STAGES, _STALLED = 4, 12, 0.93
"""Between these counts, the root ends with a stage that leaves more than this share of its gap."""
_RELAXATION_ROUNDS = 2000
"""Ends a relaxation by itself whose cuts tail off."""
_RELAXATION_PROHIBITIVE = 1e4
"""A relaxation by itself leaves out only what costs this many times a known routing."""


def first_cuts(incumbent: UnsplittableIncumbent, domain: ArcDomain) -> ArcCuts:
    """A few plain tangents for each arc, so that the first LP sees the shape of the costs."""
    data, separator = incumbent.data, ArcCutSeparator(domain, np.inf)
    limit = data.costs.arcs["limit"]
    loads = np.zeros(data.arcs) if incumbent.routing is None else data.loads(incumbent.routing)[:-1]
    cuts = separator.tangents(np.minimum(loads, _FULLEST_FIRST_LOAD * limit), is_lifted=False)
    for share in _FIRST_LOADS:
        checkpoint()
        more = separator.tangents(share * limit, is_lifted=False)
        cuts = cuts.plus(more.take(more.slope != cuts.slope[: data.arcs]))
    return cuts


def unsolved_root(incumbent: UnsplittableIncumbent, domain: ArcDomain) -> PriceAndCut:
    """With the incumbent's paths and the first cuts."""
    paths, columns = incumbent.routing or domain.any_routing, MasterColumns.scaled_to(incumbent)
    cuts = first_cuts(incumbent, domain)
    lp = RestrictedPathMaster(columns, domain, paths, cuts, incumbent.artificial_cost)
    return PriceAndCut(incumbent, lp, is_root=True)


def solve_root(incumbent: UnsplittableIncumbent, domain: ArcDomain, relaxation: str) -> PriceAndCut:
    """Rounding, reduced-cost fixing and cuts take turns, each stage on fewer arcs and with more effort."""
    root = unsolved_root(incumbent, domain)
    root.run("tight-inner", _TANGENT_ROUNDS, progress=_TANGENT_PROGRESS)
    for stage in range(_MAX_STAGES):
        gap_before = root.gap
        if not root.is_finished:
            effort = min(_FIRST_EFFORT * _EFFORT_GROWTH**stage, _MAX_EFFORT)
            incumbent.round(root.lp.domain, root.lp.uses, effort)
        if not root.is_finished:
            root.fix_by_reduced_costs(keep_incumbent=True)
        if not root.is_finished:
            root.run(relaxation, _STAGE_ROUNDS, progress=_STAGE_PROGRESS)
        if root.is_finished or (stage + 1 >= _MIN_STAGES and root.gap > _STALLED * gap_before):
            break
    state = incumbent.state
    log.info(
        "root of the %s relaxation: bound %.9g, incumbent %.9g", relaxation, state.bound, state.objective
    )
    before, after = np.count_nonzero(domain.allowed), np.count_nonzero(root.lp.domain.allowed)
    log.info("reduced costs removed %d of %d pairs of a demand and an arc", before - after, before)
    return root


def relaxation_bound(traffic: Traffic, relaxation: str, context: Context) -> float:
    """One relaxation by itself. Only the tighter two know that a demand needs arcs as large as itself."""
    if not len(traffic.amount):
        return float(traffic.costs(np.zeros(traffic.arcs)).sum())
    data, by_size = UnsplittableData(traffic), relaxation != "inner"
    if ArcDomain.full(data, by_size=by_size).is_empty:
        return np.inf
    incumbent = UnsplittableIncumbent(data, SolveState(context))
    with incumbent.state.running():
        domain = ArcDomain.full(data)
        incumbent.construct(domain)
        incumbent.rule_out_prohibitive(domain, _RELAXATION_PROHIBITIVE)
        root = unsolved_root(incumbent, ArcDomain.full(incumbent.data, by_size=by_size))
        for each in RELAXATIONS[: RELAXATIONS.index(relaxation) + 1]:
            root.run(each, _RELAXATION_ROUNDS)
    return np.inf if incumbent.is_infeasible else incumbent.state.bound
