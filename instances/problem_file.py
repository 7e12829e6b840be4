"""The project's own JSON problem file."""

from mipcallbacks.files import documents
from mipcallbacks.files.formats import Format
from mipcallbacks.graph.network import Network


def _parse(text: str, file: str) -> Network:
    return Network.from_record(documents.parse(text, file))


FORMAT = Format("JSON problem file", lambda text: text.lstrip().startswith(("{", "[")), _parse)
