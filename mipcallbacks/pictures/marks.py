"""A panel's strokes and nodes. Places lie in the unit square, whose side is given in inches."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap

from mipcallbacks.core.arrays import Floats

from .charts import label
from .panel import Panel, Stroke

MAX_NAMED, MAX_ARROWS = 100, 150
USE = LinearSegmentedColormap.from_list("use", colormaps["plasma_r"](np.linspace(0.12, 0.95, 32)))
Places = Mapping[Hashable, Floats]
_KIND_COLOURS = ("C0", "C1", "C2", "C4", "C9", "C5", "C6", "C8")
_POINTS_AN_INCH, _FONT_POINTS = 72, 8


def draw_strokes(axes: Any, panel: Panel, place: Places, kinds: Sequence[str], side: float) -> None:
    strokes = sorted(panel.strokes, key=lambda stroke: stroke.use or 0)
    largest, is_sparse = max((each.size for each in strokes), default=0) or 1, len(strokes) <= MAX_ARROWS

    def width(size: float) -> float:
        return 0.7 + (4.0 if is_sparse else 2.3) * size / largest if panel.size_means else 2.2

    def colour(stroke: Stroke) -> Any:
        if stroke.use is not None:
            return USE(min(stroke.use, 1.0))
        return "C3" if stroke.is_dashed else _KIND_COLOURS[kinds.index(stroke.kind) % len(_KIND_COLOURS)]

    widths = [1.3 if each.is_dashed else width(each.size) for each in strokes]
    lines = _side_by_side(strokes, place, [(each + 1.5) / (_POINTS_AN_INCH * side) for each in widths])
    styles = [(0, (3, 2)) if each.is_dashed else "-" for each in strokes]
    colours = list(map(colour, strokes))
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=widths, linestyles=styles or "-"))
    for stroke, (start, end), points in zip(strokes, lines, widths, strict=True):
        if panel.is_directed and is_sparse and not stroke.is_dashed and np.hypot(*(end - start)) > 0.04:
            style = {
                "arrowstyle": "-|>",
                "color": colour(stroke),
                "lw": 0,
                "mutation_scale": 10 + 4.5 * points,
            }
            axes.annotate("", start + 0.65 * (end - start), start, arrowprops=style, zorder=2)

    for stroke in list({each.kind: each for each in panel.strokes if each.kind}.values())[
        : len(_KIND_COLOURS)
    ]:
        axes.plot(
            [], [], "--" if stroke.is_dashed else "-", color=colour(stroke), lw=2, label=label(stroke.kind)
        )
    if panel.size_means and (sizes := [each.size for each in strokes if each.size and not each.is_dashed]):
        for size in sorted({min(sizes), max(sizes)}):
            shown = f"{size:,.0f}" if size >= 1000 else f"{size:.3g}"
            axes.plot([], [], color="0.4", lw=width(size), label=f"{panel.size_means} {shown}")


def _side_by_side(
    strokes: Sequence[Stroke], place: Places, lanes: Sequence[float]
) -> list[tuple[Floats, Floats]]:
    """Strokes between the same nodes each keep to the right of their direction."""
    between, lines = Counter(frozenset(each[:2]) for each in strokes), []
    taken: dict[tuple[Hashable, Hashable], float] = {}
    for stroke, lane in zip(strokes, lanes, strict=True):
        start, end, inner = place[stroke.tail], place[stroke.head], taken.get(stroke[:2], 0.0)
        taken[stroke[:2]] = min(inner + lane, 0.04)
        along = (end - start) / (np.hypot(*(end - start)) or 1)
        shift = np.array([along[1], -along[0]]) * (inner + lane / 2) * (between[frozenset(stroke[:2])] > 1)
        lines.append((start + shift, end + shift))
    return lines


def draw_nodes(axes: Any, panel: Panel, place: Places, side: float) -> None:
    """A name that would cover an earlier one is left out."""
    is_small = len(place) <= MAX_NAMED
    spots = np.transpose(list(place.values()))
    axes.scatter(*spots, s=28 if is_small else 5, c="white", edgecolors="0.2", lw=0.8, zorder=3)
    if marked := [place[node] for node in panel.marked]:
        axes.scatter(*np.transpose(marked), s=55, marker="s", c="0.1", zorder=4)
    ends = [end for stroke in panel.strokes if stroke.is_dashed for end in stroke[:2]]
    box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.75}
    height, written = 1.3 * _FONT_POINTS / (_POINTS_AN_INCH * side), list[tuple[float, float, float]]()
    for node in list(dict.fromkeys([*panel.marked, *ends, *(place if is_small else ())]))[:MAX_NAMED]:
        text, (left, y) = label(node, 20), place[node]
        right = left + 0.5 * height * len(text)
        if not any(left < end and start < right and abs(y - level) < height for start, end, level in written):
            written.append((left, right, y))
            axes.annotate(
                text,
                place[node],
                (5, 5),
                textcoords="offset points",
                fontsize=_FONT_POINTS,
                bbox=box,
                zorder=5,
            )
