"""Size limits: which problems count as large, and which are too large."""

from mipcallbacks.toolkit import InputError

from .statement import DesignStatement

MAX_FLOWS = 1_000_000
"""Flow variables in one model or table. SCIP takes up to 7 kB for each, and a routing LP 1 kB."""
MAX_TABLE = 50_000_000
"""Entries in a table by node, of 8 or 16 bytes each."""
MAX_FAILURES = 10_000
"""The loads under each failure are kept, which takes up to 800 MB for so many arcs."""
MAX_FAILURE_ROUTES = 1_000_000
"""An answer lists every demand again for each failure."""
_LARGE_NODES, _LARGE_DEMANDS, _LARGE_FLOWS = 300, 5000, 30_000
"""Up to all three, a method finds a design, and the answer is checked, within a fraction of a second."""


def can_aggregate_demands(statement: DesignStatement) -> bool:
    """Whether no demand has a hop limit, a path list or costs of its own."""
    return not any(each.max_hops or each.paths is not None or each.unit_costs for each in statement.demands)


def is_large(statement: DesignStatement) -> bool:
    """Whether a solve starts with a quick design and sets time aside for its answer."""
    nodes, arcs, demands = len(statement.nodes), len(statement.arcs), len(statement.demands)
    if nodes > _LARGE_NODES or demands > _LARGE_DEMANDS:
        return True
    shares_flows = statement.routing == "split" and can_aggregate_demands(statement)
    commodities = _source_count(statement) if shares_flows else demands
    directions = 1 if statement.link_kind == "directed" else 2
    scenarios = 1 if statement.survivability == "none" else arcs
    return commodities * arcs * directions * scenarios > _LARGE_FLOWS


def require_small_tables(statement: DesignStatement) -> None:
    """Raise ``InputError`` if the tables by source and node, or by hop and node, would be too large."""
    nodes = len(statement.nodes)
    if nodes * nodes <= MAX_TABLE:
        return
    if (sources := _source_count(statement)) * nodes > MAX_TABLE:
        size = f"{sources:,} sources of demand times {nodes:,} nodes"
        raise too_large(
            size, sources * nodes, MAX_TABLE, "merge nearby sources, or design the network in parts"
        )
    limits = (each.max_hops or 0 for each in statement.demands if each.paths is None)
    if (hops := max((limit for limit in limits if limit < nodes - 1), default=0)) * nodes > MAX_TABLE:
        size = f"a limit of {hops:,} hops times {nodes:,} nodes"
        raise too_large(size, hops * nodes, MAX_TABLE, "lower 'max_hops', or leave it out")


def too_many_failures(statement: DesignStatement) -> InputError | None:
    """The error to raise if the routings for all failures would be too large to keep."""
    if statement.survivability == "none":
        return None
    arcs, demands = len(statement.arcs), len(statement.demands)
    advice = "leave out arcs, merge demands, or design the network in parts"
    if arcs > MAX_FAILURES:
        return too_large("the arcs that may fail", arcs, MAX_FAILURES, advice)
    if arcs * demands > MAX_FAILURE_ROUTES:
        size = f"{arcs:,} arcs that may fail times {demands:,} demands"
        return too_large(size, arcs * demands, MAX_FAILURE_ROUTES, advice)
    return None


def too_large(what: str, size: int, limit: int, advice: str) -> InputError:
    """A refusal that gives the size, the limit and what to do about it."""
    return InputError(f"too large: {what} come to {size:,}, and the limit is {limit:,}; {advice}")


def _source_count(statement: DesignStatement) -> int:
    return len({demand.source for demand in statement.demands if demand.amount > 0})
