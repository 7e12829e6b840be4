"""A solution on its network, or for a model without one, its bounds over time."""

import io
import math
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.text import PathLike, write_bytes

from .charts import draw_bounds, label, legend
from .marks import USE, Places, draw_nodes, draw_strokes
from .panel import Panel
from .placement import fitted, places

if TYPE_CHECKING:
    from mipcallbacks.problems.solution import Solution

FORMATS = ("png", "svg", "pdf")
MAX_PANELS = 6
_DENSE = 8
"""Links a node from which on the unused ones would hide the rest."""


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
        panels = solution._panels() or [Panel([])]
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
            figure.savefig(data := io.BytesIO(), format=ending, dpi=130, bbox_inches="tight")
        write_bytes(path, data.getvalue())
    return figure


def _on_network(
    panels: Sequence[Panel], place: Places, background: list[tuple[Hashable, Hashable]]
) -> Figure:
    place, shape = fitted(place)
    columns = min(len(panels), 3 if len(panels) != 4 else 2)
    rows, side = math.ceil(len(panels) / columns), (8 if len(place) <= 100 else 11) if len(panels) == 1 else 5
    figure = Figure(
        figsize=(side * shape[0] * columns + 1.5, (side * shape[1] + 1.5) * rows), layout="compressed"
    )
    kinds = list(dict.fromkeys(stroke.kind for panel in panels for stroke in panel.strokes))
    for k, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, k, aspect="equal")
        axes.add_collection(
            LineCollection([(place[a], place[b]) for a, b in background], colors="0.85", linewidths=0.7)
        )
        draw_strokes(axes, panel, place, kinds, side)
        draw_nodes(axes, panel, place, side)
        axes.set_title(label(panel.title, 70), fontsize=10)
        axes.set(xlim=(-0.05, shape[0] + 0.08), ylim=(-0.05, shape[1] + 0.05))
        axes.set_axis_off()
        legend(axes, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=4)
        if any(stroke.use is not None for stroke in panel.strokes):
            figure.colorbar(
                ScalarMappable(Normalize(0, 100), USE), ax=axes, shrink=0.5, label="load, % of capacity"
            )
    return figure
