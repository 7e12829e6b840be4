"""Running the separators at candidates and at fractional points."""

from hashlib import blake2b

import numpy as np

from ..arrays import Floats
from ..plugins import Heuristic, Lazy
from ..result import Status
from ..rows import NO_ROWS, Rows
from .bound_plugins import BoundPlugin
from .control import Control, Stopped
from .master import Master
from .selection import select
from .tolerances import broken_by_candidate

_QUICK_SECONDS = 0.05


class Separation:
    def __init__(
        self, plugins: list[BoundPlugin], master: Master, control: Control, tolerance: float
    ) -> None:
        self._master, self._control, self._tolerance = master, control, tolerance
        self.lazy = [each for each in plugins if isinstance(each.plugin, Lazy)]
        self.fractional = [
            each for each in plugins if each.schedule and not isinstance(each.plugin, Heuristic)
        ]
        self.lazy_columns = (
            np.unique(np.concatenate([p.group.columns for p in self.lazy])) if self.lazy else None
        )
        self.log: list[Rows] | None = None
        """If a list, it collects every row that rejects a candidate."""
        self._accepted: set[bytes] = set()
        self._last_rejected = (b"", NO_ROWS)

    def key(self, point: Floats) -> bytes:
        """Equal for candidates that no lazy plugin can tell apart."""
        values = self._master.conditioning.to_solver(point)[self.lazy_columns]
        return blake2b((values.round(10) + 0.0).tobytes(), digest_size=16).digest()

    @property
    def last_broken(self) -> Rows:
        return self._last_rejected[1]

    def has_accepted(self, point: Floats) -> bool:
        return not self.lazy or self.key(point) in self._accepted

    @property
    def is_quick(self) -> bool:
        """Whether one more check is short enough to make after the time is up."""
        return all(0 < p.statistics.seconds < _QUICK_SECONDS * p.statistics.calls for p in self.lazy)

    def check(self, point: Floats) -> Rows:
        """The lazy rows that a snapped candidate breaks, including those that were found before."""
        if not self.lazy or (key := self.key(point)) in self._accepted:
            return NO_ROWS
        if key == self._last_rejected[0]:  # SCIP checks a point and then enforces it
            return self._last_rejected[1]
        found = []
        for plugin in self.lazy:
            if len(rows := self._call(plugin, point)):
                found.append(self._broken(rows, point))
                plugin.statistics.cuts += len(found[-1])
        broken = Rows.stack(found)
        if not len(broken):
            self._accepted.add(self.key(point))
            return broken
        self._last_rejected = (key, broken)
        if self.log is not None:
            self.log.append(broken)
        return broken

    def _broken(self, rows: Rows, point: Floats) -> Rows:
        master = self._master
        is_broken = broken_by_candidate(rows, point, master.model.integer, self._tolerance)
        if not is_broken.any() and master.learn(rows, point):
            self._accepted.clear()
            return self._broken(master.conditioning.for_checks(rows), point)
        return rows.take(is_broken)

    def tighten(self, plugin: BoundPlugin, point: Floats, *, target: Floats | None = None) -> Rows:
        """The best rows that a plugin finds at a fractional point, judged at ``target`` if that differs."""
        assert plugin.schedule is not None
        rows, conditioning = self._call(plugin, point), self._master.conditioning
        rows = conditioning.without_unresolved(rows)  # optional, and not worth a doubt about the bound
        rows = select(rows, point if target is None else target, plugin.schedule, conditioning.units)
        plugin.statistics.cuts += len(rows)
        return rows

    def _call(self, plugin: BoundPlugin, point: Floats) -> Rows:
        rows = plugin.separate(point)
        if not len(rows):
            return rows
        if not rows.lengths.all():
            is_empty = rows.lengths == 0
            if (np.maximum(rows.lower, -rows.upper)[is_empty] > 2 * self._tolerance).any():
                plugin.statistics.cuts += 1
                self._control.stop(Status.INFEASIBLE)
                raise Stopped
            rows = rows.take(~is_empty)
        if self._master.learn(rows):
            self._accepted.clear()
        return self._master.conditioning.for_checks(rows)
