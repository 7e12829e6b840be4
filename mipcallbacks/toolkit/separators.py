"""For formulations: cuts on arrays."""

from mipcallbacks.separators.network_design.cutset import CutsetSeparator
from mipcallbacks.separators.network_design.design_separators import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.network_design.flow_network import (
    EXPLICIT,
    LINEAR,
    MODULAR,
    FlowNetwork,
    Supply,
    arcs_of_links,
    link_capacity,
    total_distance,
)
from mipcallbacks.separators.network_design.metric import (
    benders_row,
    lowered_prices,
    metric_row,
    optimality_row,
)
from mipcallbacks.separators.network_design.partition import PartitionSeparator, fits_partitions
from mipcallbacks.separators.network_design.routing import (
    CAPACITY_ALLOWANCES,
    ROUTING_LP_OPTIONS,
    ROUTING_TOLERANCE,
    ArcFlows,
    CapacityRouting,
    RoutingSubproblem,
    conservation_rows,
    exceeds_claimed_detour,
    routing_failure,
)
from mipcallbacks.separators.network_design.scaling import (
    CostCap,
    cost_caps_for,
    flow_unit_for,
    lower_quartile_cost,
    median_unit,
)
from mipcallbacks.separators.network_design.varying_cutsets import VaryingCutsetSeparator
from mipcallbacks.separators.network_design.varying_demands import VaryingDemands, VaryingRounding
from mipcallbacks.separators.perspective import PerspectiveSeparator, lines_from_values
from mipcallbacks.separators.tours.connectivity import ConnectivitySeparator
from mipcallbacks.separators.tours.rounded_capacity import RoundedCapacitySeparator
from mipcallbacks.separators.tours.set_rows import MAX_SET_CELLS
