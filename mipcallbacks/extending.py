"""What a package needs to add a problem or a file format of its own. See docs/extending.md."""

from .files.formats import Format
from .graph.network import Network
from .graph.record import Record
from .solution import Solution, Verification

__all__ = ["Format", "Network", "Record", "Solution", "Verification"]
