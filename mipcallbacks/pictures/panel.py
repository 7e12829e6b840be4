"""What a solution wants drawn, as plain data."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple


class Stroke(NamedTuple):
    tail: Hashable
    head: Hashable
    size: float = 1.0
    """Sets its width."""
    use: float | None = None
    """A share of a capacity, which sets its colour."""
    kind: str = ""
    """Without a use, strokes of one kind share a colour and an entry in the legend."""
    is_dashed: bool = False


class Panel(NamedTuple):
    """The strokes lie on top of the whole network, which is drawn faintly."""

    strokes: Sequence[Stroke]
    size_means: str = ""
    marked: Sequence[Hashable] = ()
    """Nodes that stand out, such as sources."""
    title: str = ""
    is_directed: bool = True
