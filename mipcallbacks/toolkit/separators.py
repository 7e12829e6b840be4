"""For formulations: cuts on arrays."""

from mipcallbacks.separators.connectivity import ConnectivitySeparator
from mipcallbacks.separators.cost_caps import Cap, caps_for, low_cost
from mipcallbacks.separators.cutset import CutsetSeparator
from mipcallbacks.separators.design import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.flow_network import (
    FlowNetwork,
    arcs_of_links,
    flow_unit_for,
    median_unit,
    total_distance,
)
from mipcallbacks.separators.metric import benders_row, lowered_prices, metric_row, optimality_row
from mipcallbacks.separators.partition import PartitionSeparator, fits_partitions
from mipcallbacks.separators.perspective import PerspectiveSeparator, lines_from_values
from mipcallbacks.separators.rounded_capacity import RoundedCapacitySeparator
from mipcallbacks.separators.routing import (
    ALLOWANCES,
    HIGHS_OPTIONS,
    TOLERANCE,
    ArcFlows,
    Router,
    Routing,
    conservation_rows,
    refutes,
    routing_failure,
)
from mipcallbacks.separators.set_rows import MAX_CELLS
from mipcallbacks.separators.supply import EXPLICIT, LINEAR, MODULAR, Supply
