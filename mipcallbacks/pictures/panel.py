"""What a solution wants drawn, as plain data."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple


class Stroke(NamedTuple):
    """One line between two nodes."""

    tail: Hashable
    head: Hashable
    size: float = 1.0
    """Sets its width."""
    use: float | None = None
    """A share of a capacity, which sets its colour."""
    kind: str = ""
    """Without a use, strokes of one kind share a colour and an entry in the legend."""
    is_dashed: bool = False
    """For a link that carries nothing but matters, such as an open switch."""


class Panel(NamedTuple):
    """One view of a solution. Its strokes lie on top of the whole network, which is drawn faintly."""

    strokes: Sequence[Stroke]
    size_means: str = ""
    """What a stroke's size stands for in the legend, such as "load". Without it, all are equally wide."""
    marked: Sequence[Hashable] = ()
    """Nodes that stand out, such as sources."""
    title: str = ""
    is_directed: bool = True
