"""What the pictures and a campaign's report share: labels, legends, and the chart of bounds over time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

_EARLIEST_SECONDS = 1e-4
"""The time axis is logarithmic, so it cannot start at 0."""
_VIEW_SHARE = 0.1
"""How far the chart reaches beyond the final bounds, as a share of their size."""
_MARGIN_SHARE = 0.05
"""Left free above and below the curves, as a share of the height."""
_DECADE = 10
"""A time axis that spans less than this factor may have no major tick."""


class BoundHistory(NamedTuple):
    """The two curves of one solve."""

    name: str
    colour: str
    points: Sequence[Sequence[float | None]]
    """Each has seconds, objective and bound."""


def label(name: object, length: int = 40) -> str:
    """A name from a file, shortened to ``length``, in a form that Matplotlib shows as plain text."""
    text = "".join(each if each.isprintable() else " " for each in str(name))
    if len(text) > length:
        text = text[: length - 1] + "…"
    if text.startswith("_"):  # a legend would drop it
        text = " " + text
    return text.replace("$", r"\$")  # or else it would start a formula


def legend(axes: Axes, **options: Any) -> None:
    """Add a legend if anything has a label. ``options`` are those of Matplotlib's ``Axes.legend``."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(frameon=False, fontsize=8, **options)


def draw_bounds(axes: Axes, histories: Sequence[BoundHistory]) -> None:
    """Draw each incumbent's objective as a solid line and each bound as a dashed one, over time."""
    final_values, all_values = list[float](), list[float]()
    for name, colour, points in histories:
        seconds, objectives, bounds = np.array(points, float).reshape(-1, 3).T
        for values, style, entry in ((objectives, "-", {"label": label(name)}), (bounds, "--", {})):
            is_known = np.isfinite(values)
            values[~is_known] = np.nan
            axes.step(
                seconds.clip(min=_EARLIEST_SECONDS),
                values,
                style,
                where="post",
                color=colour,
                marker="o",
                markevery=[-1],
                ms=4,
                **entry,
            )
            all_values += values[is_known].tolist()
            if len(values) and is_known[-1]:
                final_values.append(float(values[-1]))
    if final_values:
        axes.set_ylim(*_range_to_show(final_values, all_values))
    axes.set(xscale="log", xlabel="seconds", ylabel="objective")
    axes.xaxis.set_major_formatter("{x:g}")
    first, last = axes.get_xlim()
    if last < _DECADE * first:
        axes.xaxis.set_minor_formatter("{x:g}")
    axes.grid(alpha=0.3)
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3)


def _range_to_show(final_values: list[float], all_values: list[float]) -> tuple[float, float]:
    """Only what lies near the final values: the first bounds are often so far off as to flatten the rest."""
    reach = _VIEW_SHARE * max(map(abs, final_values)) or 1.0
    low = max(min(all_values), min(final_values) - reach)
    high = min(max(all_values), max(final_values) + reach)
    margin = _MARGIN_SHARE * (high - low) or reach / 10  # the latter if all values are equal
    return low - margin, high + margin
