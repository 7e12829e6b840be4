"""Where one solve stands, for the plugins that ask for their context."""

from enum import Enum, auto

from mipcallbacks.core.context import CallbackContext

from .tracker import BoundTracker


class PointKind(Enum):
    """What a plugin is called with."""

    CANDIDATE = auto()
    FRACTIONAL = auto()
    START = auto()
    """The point nearest 0, before any LP."""


class SearchPosition:
    """Counts nodes across the trees of a solve.

    Its tracker is that of the whole model. The bounds of a variant that the master holds for a while, such as
    a box or the rest beside a block, would mislead a plugin.
    """

    def __init__(self, tracker: BoundTracker) -> None:
        self._tracker = tracker
        self._nodes = self._in_earlier_trees = 0
        self._is_root = True

    def move_to(self, nodes: int, is_root: bool) -> None:
        """Take the current tree's count, which may lag in one of the solver's threads."""
        self._nodes, self._is_root = max(self._nodes, self._in_earlier_trees + nodes), is_root

    def finish_tree(self, nodes: int) -> None:
        """Take the final count of one call of the solver. Some solvers count the root, and some do not."""
        self.move_to(nodes, is_root=nodes <= 1)
        self._in_earlier_trees += nodes

    def context(self, kind: PointKind) -> CallbackContext:
        """For a call of a plugin now."""
        now = self._tracker.now()
        return CallbackContext(
            is_candidate=kind is PointKind.CANDIDATE,
            is_fractional=kind is PointKind.FRACTIONAL,
            is_root=self._is_root,
            nodes=self._nodes,
            incumbent=None if now.objective is None else float(now.objective),
            bound=float(now.bound),
        )
