"""A panel's strokes and nodes. Places lie in the unit square, whose ``side`` is given in inches."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap

from mipcallbacks.core.arrays import Floats

from .charts import label
from .panel import Panel, Stroke
from .placement import Places

MAX_NAMED, MAX_ARROWS = 100, 150
"""With more nodes, or more strokes, their names and their arrows would cover the picture."""
USE_COLOURS = LinearSegmentedColormap.from_list("use", colormaps["plasma_r"](np.linspace(0.12, 0.95, 32)))
"""From empty to full, without the palest yellow and the darkest blue."""
_DASHED_COLOUR = "C3"
_KIND_COLOURS = ("C0", "C1", "C2", "C4", "C9", "C5", "C6", "C8")
"""Matplotlib's cycle without the red of dashed strokes and the grey of the background."""

# In points.
_POINTS_AN_INCH, _FONT_POINTS = 72, 8
_THINNEST, _UNSIZED_WIDTH, _DASHED_WIDTH = 0.7, 2.2, 1.3
_WIDTH_RANGE, _CROWDED_WIDTH_RANGE = 4.0, 2.3
"""How much wider than the thinnest the largest stroke is, with few strokes and with many."""
_LANE_GAP = 1.5
"""Between two strokes that run side by side."""

# As shares of the unit square's side.
_SHORTEST_WITH_ARROW = 0.04
"""On a shorter stroke, the arrow would cover the nodes."""
_MAX_SHIFT = 0.04
"""Parallel strokes move at most this far aside, and further ones overlap."""

_ARROW_PLACE = 0.65
"""The share of its stroke at which an arrow ends, so that those of opposite strokes do not meet."""
_LINE_HEIGHT, _LETTER_WIDTH = 1.3, 0.5
"""Estimates for a name's box: its height in font sizes, and a letter's width in such heights."""
_NAME_LENGTH = 20
_WHOLE_FROM = 1000
"""From here on, three significant digits would be written with an exponent."""


class _StrokeStyle:
    """The widths and colours of one panel's strokes. ``kinds`` are those of all panels."""

    def __init__(self, panel: Panel, kinds: Sequence[str]) -> None:
        self.is_sparse = len(panel.strokes) <= MAX_ARROWS
        self._is_sized = bool(panel.size_means)
        self._largest = max((stroke.size for stroke in panel.strokes), default=0) or 1
        self._kinds = kinds

    def width(self, size: float) -> float:
        """Of a solid stroke, in points."""
        if not self._is_sized:
            return _UNSIZED_WIDTH
        return _THINNEST + (_WIDTH_RANGE if self.is_sparse else _CROWDED_WIDTH_RANGE) * size / self._largest

    def colour(self, stroke: Stroke) -> Any:
        """By its use if it has one, and otherwise by its kind."""
        if stroke.use is not None:
            return USE_COLOURS(min(stroke.use, 1.0))
        if stroke.is_dashed:
            return _DASHED_COLOUR
        return _KIND_COLOURS[self._kinds.index(stroke.kind) % len(_KIND_COLOURS)]


def draw_strokes(axes: Axes, panel: Panel, place: Places, kinds: Sequence[str], side: float) -> None:
    """Draw the strokes, the fullest on top, with their arrows and their entries for the legend."""
    style = _StrokeStyle(panel, kinds)
    strokes = sorted(panel.strokes, key=lambda stroke: stroke.use or 0)
    widths = [_DASHED_WIDTH if stroke.is_dashed else style.width(stroke.size) for stroke in strokes]
    lanes = [(width + _LANE_GAP) / (_POINTS_AN_INCH * side) for width in widths]
    lines = _side_by_side(strokes, place, lanes)
    dashes = [(0, (3, 2)) if stroke.is_dashed else "-" for stroke in strokes]
    colours = [style.colour(stroke) for stroke in strokes]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=widths, linestyles=dashes or "-"))
    if panel.is_directed and style.is_sparse:
        for stroke, (start, end), width, colour in zip(strokes, lines, widths, colours, strict=True):
            if not stroke.is_dashed and np.hypot(*(end - start)) > _SHORTEST_WITH_ARROW:
                head = {"arrowstyle": "-|>", "color": colour, "lw": 0, "mutation_scale": 10 + 4.5 * width}
                axes.annotate("", start + _ARROW_PLACE * (end - start), start, arrowprops=head, zorder=2)
    _add_legend_entries(axes, panel, style)


def _add_legend_entries(axes: Axes, panel: Panel, style: _StrokeStyle) -> None:
    """Empty lines, one for each kind and one each for the smallest and the largest size."""
    one_of_each_kind = {stroke.kind: stroke for stroke in panel.strokes if stroke.kind}
    for stroke in list(one_of_each_kind.values())[: len(_KIND_COLOURS)]:
        dashes = "--" if stroke.is_dashed else "-"
        axes.plot([], [], dashes, color=style.colour(stroke), lw=2, label=label(stroke.kind))
    sizes = [stroke.size for stroke in panel.strokes if stroke.size and not stroke.is_dashed]
    if panel.size_means and sizes:
        for size in sorted({min(sizes), max(sizes)}):
            shown = f"{size:,.0f}" if size >= _WHOLE_FROM else f"{size:.3g}"
            axes.plot([], [], color="0.4", lw=style.width(size), label=f"{panel.size_means} {shown}")


def _side_by_side(
    strokes: Sequence[Stroke], place: Places, lanes: Sequence[float]
) -> list[tuple[Floats, Floats]]:
    """Each stroke's ends. Those between the same nodes keep to the right, in lanes of the given widths."""
    between = Counter(frozenset((stroke.tail, stroke.head)) for stroke in strokes)
    taken: dict[tuple[Hashable, Hashable], float] = {}
    lines = []
    for stroke, lane in zip(strokes, lanes, strict=True):
        ends = stroke.tail, stroke.head
        start, end = place[stroke.tail], place[stroke.head]
        if between[frozenset(ends)] > 1:
            inner = taken.get(ends, 0.0)
            taken[ends] = min(inner + lane, _MAX_SHIFT)
            along = (end - start) / (np.hypot(*(end - start)) or 1)
            shift = np.array([along[1], -along[0]]) * (inner + lane / 2)
            start, end = start + shift, end + shift
        lines.append((start, end))
    return lines


def draw_nodes(axes: Axes, panel: Panel, place: Places, side: float) -> None:
    """Draw all nodes. In a large network, name only the marked ones and the ends of dashed strokes."""
    is_small = len(place) <= MAX_NAMED
    spots = np.transpose(list(place.values()))
    axes.scatter(*spots, s=28 if is_small else 5, c="white", edgecolors="0.2", lw=0.8, zorder=3)
    if marked := [place[node] for node in panel.marked]:
        axes.scatter(*np.transpose(marked), s=55, marker="s", c="0.1", zorder=4)
    named = list(panel.marked)
    named += [end for stroke in panel.strokes if stroke.is_dashed for end in (stroke.tail, stroke.head)]
    if is_small:
        named.extend(place)
    _write_names(axes, list(dict.fromkeys(named))[:MAX_NAMED], place, side)


def _write_names(axes: Axes, nodes: Sequence[Hashable], place: Places, side: float) -> None:
    """A name that would cover an earlier one is left out."""
    box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.75}
    height = _LINE_HEIGHT * _FONT_POINTS / (_POINTS_AN_INCH * side)
    written: list[tuple[float, float, float]] = []
    for node in nodes:
        text, (left, y) = label(node, _NAME_LENGTH), place[node]
        right = left + _LETTER_WIDTH * height * len(text)
        if any(left < end and start < right and abs(y - level) < height for start, end, level in written):
            continue
        written.append((left, right, y))
        axes.annotate(
            text, place[node], (5, 5), textcoords="offset points", fontsize=_FONT_POINTS, bbox=box, zorder=5
        )
