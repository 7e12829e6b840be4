"""A campaign as one HTML page that needs no other file."""

import base64
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from mipcallbacks.pictures.charts import BoundHistory, draw_bounds, label, legend

from . import display
from .analysis import disagreements, grouped, instance_key, method_on_solver, ratios
from .job import Row

MAX_CHARTS = 24
"""Of bounds over time. Each is embedded, so more would make the page large."""
_CYCLE_COLOURS = 10
"""Matplotlib's own, C0 to C9."""
_LINE_STYLES = ("-", "--", "-.", ":")
_PROFILE_OVERHANG = 1.5
"""The profile goes on to this factor of its largest ratio, so that the last step shows."""
_LIMITS = ("time_limit", "memory_limit", "gap_limit", "threads")


def page(rows: Sequence[Row]) -> str:
    """The HTML. Names from files are escaped, and the charts are embedded as images."""
    colours = {name: f"C{k % _CYCLE_COLOURS}" for k, name in enumerate(grouped(rows, method_on_solver))}
    charted = [
        runs for runs in grouped(rows, instance_key).values() if any(row.get("history") for row in runs)
    ]
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        display=display,
        rows=rows,
        disagreements=disagreements(rows),
        profile=_performance_profile(rows, colours),
        charts=[(runs[0]["instance"], _bounds_chart(runs, colours)) for runs in charted[:MAX_CHARTS]],
        left_out=len(charted[MAX_CHARTS:]),
        facts=_set_up(rows),
    )


def _set_up(rows: Sequence[Row]) -> dict[str, list[str]]:
    """By heading, a line for each set-up that occurs. A resumed campaign may have several."""
    limits = ({name: row.get(name) for name in _LIMITS} | row.get("settings", {}) for row in rows)
    return {
        "Limits": _distinct_lines(limits),
        "Hardware": _distinct_lines(row.get("hardware", {}) for row in rows),
        "Versions": _distinct_lines(row.get("versions", {}) for row in rows),
    }


def _distinct_lines(mappings: Iterable[Mapping[str, Any]]) -> list[str]:
    lines = (", ".join(f"{key} {value}" for key, value in each.items()) for each in mappings)
    return list(dict.fromkeys(lines))


def _performance_profile(rows: Sequence[Row], colours: dict[str, str]) -> str:
    """For each factor, the share of a method's runs that were solved within it of the fastest."""
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    axes, by_method = figure.subplots(), ratios(rows)
    finite = [ratio for own in by_method.values() for ratio in own if ratio < math.inf]
    end = _PROFILE_OVERHANG * max([2.0, *finite])
    for k, (name, own) in enumerate(by_method.items()):
        steps = np.array([1.0, *sorted(ratio for ratio in own if ratio < math.inf), end])
        percentages = 100 * np.sort(own).searchsorted(steps, side="right") / len(own)
        style = _LINE_STYLES[k % len(_LINE_STYLES)]
        axes.step(steps, percentages, style, where="post", color=colours[name], label=label(name))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel="within this factor of the fastest",
        ylabel="% of the runs solved",
        xlim=(1, end),
        ylim=(-3, 103),  # so that lines at 0 and 100 do not lie on the frame
    )
    axes.grid(alpha=0.3)
    legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    return _data_url(figure)


def _bounds_chart(runs: Sequence[Row], colours: dict[str, str]) -> str:
    """On one instance, for the first seed of each method and solver."""
    figure = Figure(figsize=(5.2, 3.9), layout="constrained")
    histories = [
        BoundHistory(name, colours[name], first["history"])
        for name, (first, *_) in grouped(runs, method_on_solver).items()
        if first.get("history")
    ]
    draw_bounds(figure.subplots(), histories)
    return _data_url(figure)


def _data_url(figure: Figure) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
