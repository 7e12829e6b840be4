"""Seeded random instances, as the fields of a problem file."""

from .delay import delay_routing, waxman
from .design import capacity_assignment, network_design
from .planning import distribution_planning
from .queueing import bottleneck

GENERATORS = {
    "bottleneck": bottleneck,
    "capacity-assignment": capacity_assignment,
    "delay-routing": delay_routing,
    "waxman": waxman,
    "distribution-planning": distribution_planning,
    "network-design": network_design,
}
