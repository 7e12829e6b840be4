"""One HTML page that needs no other file."""

import base64
import io
import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from mipcallbacks.pictures.charts import draw_bounds, label, legend

from . import display
from .analysis import contender, disagreements, grouped, problem, ratios
from .job import Row

MAX_CHARTS = 24
_STYLES = ("-", "--", "-.", ":")


def page(rows: Sequence[Row]) -> str:
    colours = {name: f"C{k % 10}" for k, name in enumerate(grouped(rows, contender))}
    by_problem = [own for own in grouped(rows, problem).values() if any(row.get("history") for row in own)]
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    facts = {
        name: list(
            dict.fromkeys(", ".join(f"{key} {value}" for key, value in each.items()) for each in values)
        )
        for name, values in {
            "Limits": [
                {k: row.get(k) for k in ("time_limit", "memory_limit", "gap_limit", "threads")}
                | row.get("settings", {})
                for row in rows
            ],
            "Hardware": [row.get("hardware", {}) for row in rows],
            "Versions": [row.get("versions", {}) for row in rows],
        }.items()
    }
    return jinja2.Template(template, autoescape=True).render(
        display=display,
        rows=rows,
        disagreements=disagreements(rows),
        profile=_profile(rows, colours),
        charts=[(own[0]["instance"], _bounds(own, colours)) for own in by_problem[:MAX_CHARTS]],
        left_out=len(by_problem[MAX_CHARTS:]),
        facts=facts,
    )


def _profile(rows: Sequence[Row], colours: dict[str, str]) -> str:
    figure, found = Figure(figsize=(7.5, 3.6), layout="constrained"), ratios(rows)
    axes, end = (
        figure.subplots(),
        1.5 * max([2.0, *(r for own in found.values() for r in own if r < math.inf)]),
    )
    for k, (name, own) in enumerate(found.items()):
        steps = np.array([1.0, *sorted(r for r in own if r < math.inf), end])
        shares = 100 * np.sort(own).searchsorted(steps, side="right") / len(own)
        axes.step(
            steps, shares, _STYLES[k % len(_STYLES)], where="post", color=colours[name], label=label(name)
        )
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel="within this factor of the fastest",
        ylabel="% of the runs solved",
        xlim=(1, end),
        ylim=(-3, 103),
    )
    axes.grid(alpha=0.3)
    legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    return _image(figure)


def _bounds(rows: Sequence[Row], colours: dict[str, str]) -> str:
    figure = Figure(figsize=(5.2, 3.9), layout="constrained")
    firsts = {name: own[0] for name, own in grouped(rows, contender).items() if own[0].get("history")}
    draw_bounds(figure.subplots(), [(name, colours[name], row["history"]) for name, row in firsts.items()])
    return _image(figure)


def _image(figure: Any) -> str:
    figure.savefig(data := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
