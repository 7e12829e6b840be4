"""Strokes that several problems draw alike."""

from collections.abc import Iterable
from typing import Any

from mipcallbacks.pictures.panel import Panel, Stroke


def capacity_panel(arcs: Iterable[Any], *, is_directed: bool = True) -> Panel:
    """Of records with ``tail``, ``head``, ``capacity`` and ``load``."""
    strokes = [
        Stroke(arc.tail, arc.head, arc.capacity, arc.load / arc.capacity) for arc in arcs if arc.capacity
    ]
    return Panel(strokes, "capacity", is_directed=is_directed)
