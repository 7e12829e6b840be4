"""Seeded random instances, as the fields of a problem file."""

from .bottleneck import bottleneck
from .design import capacity_assignment, network_design
from .planning import distribution_planning

GENERATORS = {
    "bottleneck": bottleneck,
    "capacity-assignment": capacity_assignment,
    "distribution-planning": distribution_planning,
    "network-design": network_design,
}
