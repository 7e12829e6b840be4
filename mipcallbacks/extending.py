"""What a package needs to add a problem or a file format of its own. See docs/extending.md."""

from .data.formats import Format
from .data.network import Network
from .data.record import Record
from .problems.solution import Solution, Verification

__all__ = ["Format", "Network", "Record", "Solution", "Verification"]
