"""What can be told of a split before anything is solved, and which of its blocks belong in the master."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Ints
from mipcallbacks.core.model import MatrixModel, columns_in
from mipcallbacks.core.two_stage import TwoStageModel

from ..partition.incidence import Incidence
from ..partition.quadratic_terms import hessian_of, non_convex_column

_COSTLESS_SHARE = 0.1
"""Of the blocks' variables. Up to this, blocks that give only feasibility cuts are cheaper in the master."""


@dataclass(frozen=True, kw_only=True)
class Structure:
    """The figures of a split on which the choice rests."""

    master: int
    """Its variables."""
    master_integers: int
    linking: int
    """The master's variables that a block has."""
    links_each: float
    """The median number of the blocks' rows that one of those is in."""
    rest: int
    """The blocks' variables."""
    rest_integers: int
    blocks: float
    """The blocks' variables divided by those of the largest."""
    is_network: bool
    """Whether most of those are in several rows without the master, as flows are and assignments are not."""


class Split:
    """A model with a choice of the master's variables."""

    def __init__(self, model: MatrixModel, incidence: Incidence, is_master: Flags) -> None:
        self.model, self._incidence, self.is_master = model, incidence, is_master

    @cached_property
    def block(self) -> Ints:
        """Of each variable, or -1."""
        return self._incidence.blocks(self.is_master)

    def with_in_master(self, columns: Flags) -> "Split":
        """The same, or a split with these variables in the master too."""
        is_master = self.is_master | columns
        is_same = np.array_equal(is_master, self.is_master)
        return self if is_same else Split(self.model, self._incidence, is_master)

    def structure(self) -> Structure:
        """Needs at least one block."""
        incidence, is_master, integer = self._incidence, self.is_master, self.model.integer
        links = incidence.count_in(incidence.rows_with(~is_master))[is_master]
        own_rows = incidence.count_in(~incidence.rows_with(is_master))[~is_master]
        widths = np.bincount(self.block[~is_master])
        return Structure(
            master=int(is_master.sum()),
            master_integers=int(integer[is_master].sum()),
            linking=int((links > 0).sum()),
            links_each=float(np.median(links[links > 0])) if links.any() else 0.0,
            rest=int(widths.sum()),
            rest_integers=int(integer[~is_master].sum()),
            blocks=float(widths.sum() / widths.max()),
            is_network=bool((own_rows > 1).mean() > 0.5),
        )

    def obstacles(self) -> dict[str, Flags]:
        """By cause, the variables of the blocks that cannot be subproblems."""
        model, incidence = self.model, self._incidence
        found = {}
        if model.extras.constraints:
            columns = [column for row in model.extras.constraints for column in columns_in(row)]
            found["indicator, SOS or quadratic constraints"] = self._blocks_with(self._marked(columns))
        has_integers = model.integer & ~self.is_master
        if model.extras.objective:
            hessian = hessian_of(model.extras.objective, model.width, model.sign)
            is_curved = self._curved(hessian)
            if is_curved.any() and non_convex_column(hessian[is_curved][:, is_curved]) is not None:
                found["non-convex quadratic terms"] = self._blocks_with(is_curved)
            both = self._blocks_with(is_curved) & self._blocks_with(has_integers)
            found["both quadratic terms and integer variables"] = both
        if has_integers.any():
            lower, upper = model.whole_bounds
            is_other = self.is_master & ~(model.integer & (lower >= 0) & (upper <= 1))
            under_other = self._blocks_with(incidence.columns_in(incidence.rows_with(is_other)))
            cause = "integer variables under a master that is not binary"
            found[cause] = under_other & self._blocks_with(has_integers)
        return {cause: columns for cause, columns in found.items() if columns.any()}

    def costless(self) -> Flags:
        """The variables of the blocks that can give only feasibility cuts, if those are few."""
        model = self.model
        is_curved = self._marked([column for product in model.extras.objective for column in product[:2]])
        columns = ~self.is_master & ~self._blocks_with((model.cost != 0) | is_curved)
        is_few = columns.sum() <= min(_COSTLESS_SHARE * (~self.is_master).sum(), 10 * self.is_master.sum())
        return columns if is_few else np.zeros(model.width, dtype=bool)

    def _curved(self, hessian: sparse.csr_array) -> Flags:
        """The variables whose quadratic terms reach a block, directly or through other such terms."""
        component = sparse.csgraph.connected_components(hessian, directed=False)[1]
        return np.isin(component, component[~self.is_master]) & (np.diff(hessian.indptr) > 0)

    def _marked(self, columns: list[int]) -> Flags:
        marked = np.zeros(self.model.width, dtype=bool)
        marked[columns] = True
        return marked

    def _blocks_with(self, columns: Flags) -> Flags:
        """All variables of the blocks that have any of these."""
        is_touched = np.zeros(self.model.width + 1, dtype=bool)
        is_touched[self.block[columns & ~self.is_master]] = True
        return is_touched[self.block]


def split_of_core(stages: TwoStageModel) -> Split:
    """That of the first stage and one scenario, with every entry that any scenario may have."""
    core = stages.core
    core = replace(core, rows=replace(core.rows, value=np.ones(len(core.rows.value))))
    return Split(core, Incidence(core), np.arange(core.width) < stages.first_width)


def times_scenarios(one: Structure, count: int) -> Structure:
    """The structure with this many scenarios, from that with one."""
    return replace(
        one,
        links_each=count * one.links_each,
        rest=count * one.rest,
        rest_integers=count * one.rest_integers,
        blocks=count * one.blocks,
    )
