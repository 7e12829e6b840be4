"""What the pictures and the report share."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def label(name: object, length: int = 40) -> str:
    """Matplotlib would read dollar signs as a formula, and drop a legend's entry that starts with _."""
    text = "".join(each if each.isprintable() else " " for each in str(name))
    text = text if len(text) <= length else text[: length - 1] + "…"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def legend(axes: Any, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=8, **options)


def draw_bounds(axes: Any, runs: Sequence[tuple[str, str, Sequence[Sequence[float | None]]]]) -> None:
    """Each run has a name, a colour, and points of seconds, objective and bound."""
    ends, late = list[float](), list[float]()
    for name, colour, history in runs:
        seconds, *sides = np.array(history, float).reshape(-1, 3).T
        for side, style in zip(sides, ("-", "--"), strict=True):
            side[~np.isfinite(side)] = np.nan
            own = {"label": label(name)} if style == "-" else {}
            axes.step(
                seconds.clip(min=1e-4),
                side,
                style,
                where="post",
                color=colour,
                marker="o",
                markevery=[-1],
                ms=4,
                **own,
            )
            ends += side[-1:][np.isfinite(side[-1:])].tolist()
            late += side[np.isfinite(side)].tolist()
    if ends:  # the first bounds are often so far off that they would flatten the rest
        low, high, size = min(ends), max(ends), 0.1 * max(map(abs, ends)) or 1.0
        low, high = max(min(late), low - size), min(max(late), high + size)
        margin = 0.05 * (high - low) or size / 10
        axes.set_ylim(low - margin, high + margin)
    axes.set(xscale="log", xlabel="seconds", ylabel="objective")
    axes.xaxis.set_major_formatter("{x:g}")
    if (span := axes.get_xlim())[1] < 10 * span[0]:
        axes.xaxis.set_minor_formatter("{x:g}")
    axes.grid(alpha=0.3)
    legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3)
