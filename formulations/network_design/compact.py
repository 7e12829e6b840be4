"""The undecomposed model, with a flow variable for each commodity and arc."""

import numpy as np

from mipcallbacks.graph.digraph import Commodities
from mipcallbacks.model import MatrixModel
from mipcallbacks.rows import Rows
from mipcallbacks.separators.routing import conservation_rows

from .layout import Layout
from .master import linking_rows


def _one_per_demand(layout: Layout) -> Commodities:
    amount = np.zeros((len(layout.ends), layout.graph.nodes))
    for commodity, (position, _, target) in enumerate(layout.ends):
        amount[commodity, target] = layout.statement.demands[position].amount / layout.flow_unit
    return Commodities(np.array([source for _, source, _ in layout.ends], dtype=np.int64), amount)


def compact_model(layout: Layout, *, per_demand: bool) -> MatrixModel:
    """The columns are the items, and then each commodity's flows."""
    commodities = _one_per_demand(layout) if per_demand else layout.commodities
    supply, items, count = layout.supply, len(layout.item_cost), len(commodities.source)
    flows = count * len(layout.unit_cost)
    channel, item = (supply.link[:, None] == layout.item_link).nonzero()
    capacity_rows = Rows.from_entries(
        np.r_[np.tile(supply.channel, count), channel],
        np.r_[np.arange(flows) + items, item],
        np.r_[np.ones(flows), -supply.size[item]],
        -np.inf,
        supply.base[supply.link],
    )
    return MatrixModel(
        lower=np.zeros(items + flows),
        upper=np.r_[layout.item_upper, np.full(flows, np.inf)],
        integer=np.arange(items + flows) < items,
        cost=np.r_[layout.item_cost, np.tile(layout.unit_cost, count)] * layout.cost_unit,
        rows=Rows.stack(
            [conservation_rows(layout.graph, commodities, items), capacity_rows, linking_rows(layout)]
        ),
        offset=layout.statement.constant_cost,
    )
