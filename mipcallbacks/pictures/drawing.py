"""A solution on its network, or for a model without one, its bounds over time."""

import io
import math
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ..arrays import Floats
from ..errors import InputError
from ..files.text import PathLike, write_bytes
from .charts import draw_bounds, label, legend
from .panel import Panel, Stroke
from .placement import places

if TYPE_CHECKING:
    from ..solution import Solution

FORMATS = ("png", "svg", "pdf")
MAX_NAMED, MAX_ARROWS, MAX_PANELS = 60, 150, 6
_DENSE = 8
"""Links a node from which on the unused ones would hide the rest."""
_USE = LinearSegmentedColormap.from_list("use", colormaps["plasma_r"](np.linspace(0.12, 0.95, 32)))
Places = Mapping[Hashable, Floats]


def image_format(path: PathLike) -> str:
    if (ending := Path(path).suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"a picture's name must end in .{', .'.join(FORMATS)}", str(path))
    return ending


def plot(solution: "Solution", path: PathLike | None) -> Figure:
    ending, network = None if path is None else image_format(path), solution.network
    outcome = "" if solution.objective is None else f", objective {solution.objective:,.8g}"
    title = label(f"{solution.problem}: {solution.status}{outcome}", 90)
    if network is None or not network.node_numbers:
        figure = Figure(figsize=(7, 4.5), layout="constrained")
        draw_bounds(figure.subplots(), [("best solution; dashed, the bound", "C0", solution.history)])
    else:
        panels = solution.panels() or [Panel([])]
        panels = [*panels[: MAX_PANELS - 1], *panels[MAX_PANELS - 1 :][-1:]]
        links = {
            frozenset(ends): ends for ends in ((arc.node("tail"), arc.node("head")) for arc in network.arcs)
        }
        drawn = [stroke[:2] for panel in panels for stroke in panel.strokes if not stroke.is_dashed]
        background = list(links.values()) * (len(links) <= _DENSE * len(network.node_numbers) or not drawn)
        is_tree = len(panels) == 1 and len(set(drawn)) < len(network.node_numbers) <= len(
            {end for ends in drawn for end in ends}
        )
        figure = _on_network(
            panels, places(network, drawn if is_tree or not background else background), background
        )
    figure.suptitle(title)
    if path is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(data := io.BytesIO(), format=ending, dpi=130)
        write_bytes(path, data.getvalue())
    return figure


def _on_network(
    panels: Sequence[Panel], place: Places, background: list[tuple[Hashable, Hashable]]
) -> Figure:
    spots = np.array(list(place.values()), float)
    low, extent = spots.min(axis=0), np.ptp(spots, axis=0)
    extent = extent.clip(min=extent.max() / 2 or 1.0)  # a long, thin network is stretched
    extent[np.ptp(spots, axis=0) == 0] = np.inf
    shape = (np.where(extent < np.inf, extent, 0) / (extent[extent < np.inf].max(initial=0) or 1)).clip(
        0.5, 1
    )
    place = {node: (spot - low) / extent * shape for node, spot in place.items()}
    columns = min(len(panels), 3 if len(panels) != 4 else 2)
    rows, side = math.ceil(len(panels) / columns), (8 if len(place) <= 100 else 11) if len(panels) == 1 else 5
    figure = Figure(
        figsize=(side * shape[0] * columns + 1.5, (side * shape[1] + 1) * rows), layout="constrained"
    )
    for k, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, k, aspect="equal")
        axes.add_collection(
            LineCollection([(place[a], place[b]) for a, b in background], colors="0.85", linewidths=0.7)
        )
        _strokes(axes, panel, place)
        _nodes(axes, panel, place)
        axes.set_title(label(panel.title, 70), fontsize=10)
        axes.margins(0.06)
        axes.set_axis_off()
        legend(axes, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=4)
        if any(stroke.use is not None for stroke in panel.strokes):
            figure.colorbar(
                ScalarMappable(Normalize(0, 100), _USE), ax=axes, shrink=0.5, label="load, % of capacity"
            )
    return figure


def _strokes(axes: Any, panel: Panel, place: Places) -> None:
    """Strokes between the same nodes lie side by side, each to the right of its direction."""
    strokes = sorted(panel.strokes, key=lambda stroke: stroke.use or 0)
    largest, kinds = (
        max((each.size for each in strokes), default=0) or 1,
        list(dict.fromkeys(each.kind for each in panel.strokes)),
    )
    widest = 5.0 if len(strokes) <= MAX_ARROWS else 3.0
    between, seen = Counter(frozenset(each[:2]) for each in strokes), Counter[tuple[Hashable, Hashable]]()

    def width(size: float) -> float:
        return 0.7 + (widest - 0.7) * size / largest if panel.size_means else 2.2

    def colour(stroke: Stroke) -> Any:
        if stroke.use is not None:
            return _USE(min(stroke.use, 1.0))
        return "C3" if stroke.is_dashed else f"C{(0, 1, 2, 4, 9, 5, 6, 8)[kinds.index(stroke.kind) % 8]}"

    lines = []
    for stroke in strokes:
        start, end = place[stroke.tail], place[stroke.head]
        along, lane = (end - start) / (np.hypot(*(end - start)) or 1), min(seen[stroke[:2]], 3)
        shift = (
            np.array([along[1], -along[0]])
            * 0.0016
            * widest
            * (lane + 0.6)
            * (between[frozenset(stroke[:2])] > 1)
        )
        seen[stroke[:2]] += 1
        lines.append((start + shift, end + shift))
        if (
            panel.is_directed
            and len(strokes) <= MAX_ARROWS
            and not stroke.is_dashed
            and np.hypot(*(end - start)) > 0.04
        ):
            tip = start + shift + 0.65 * (end - start)
            style = {
                "arrowstyle": "-|>",
                "color": colour(stroke),
                "lw": 0,
                "mutation_scale": 9 + 2.5 * width(stroke.size),
                "shrinkA": 0,
                "shrinkB": 0,
            }
            axes.annotate("", tip, tip - 0.01 * along, arrowprops=style, zorder=2)
    widths, styles = (
        [1.8 if each.is_dashed else width(each.size) for each in strokes],
        [(0, (2, 1)) if each.is_dashed else "-" for each in strokes],
    )
    axes.add_collection(
        LineCollection(lines, colors=list(map(colour, strokes)), linewidths=widths, linestyles=styles or "-")
    )
    for stroke in list({each.kind: each for each in panel.strokes if each.kind}.values())[:8]:
        axes.plot(
            [], [], "--" if stroke.is_dashed else "-", color=colour(stroke), lw=2, label=label(stroke.kind)
        )
    for size in (largest / 4, largest) if panel.size_means and strokes else ():
        axes.plot([], [], color="0.4", lw=width(size), label=f"{panel.size_means} {size:,.4g}")


def _nodes(axes: Any, panel: Panel, place: Places) -> None:
    is_small = len(place) <= MAX_NAMED
    axes.scatter(
        *np.transpose(list(place.values())),
        s=28 if is_small else 5,
        c="white",
        edgecolors="0.2",
        lw=0.8,
        zorder=3,
    )
    if marked := [place[node] for node in panel.marked]:
        axes.scatter(*np.transpose(marked), s=55, marker="s", c="0.1", zorder=4)
    ends = [end for stroke in panel.strokes if stroke.is_dashed for end in stroke[:2]]
    named = place if is_small else list(dict.fromkeys([*panel.marked, *ends]))[:MAX_NAMED]
    box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.75}
    for node in named:
        axes.annotate(
            label(node, 20), place[node], (5, 5), textcoords="offset points", fontsize=8, bbox=box, zorder=5
        )
