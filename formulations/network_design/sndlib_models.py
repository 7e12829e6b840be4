"""SNDlib's model codes, such as D-B-M-N-C-A-N-N."""

from mipcallbacks.graph.record import Record

DEFAULT_MODEL = "D-B-M-N-C-A-N-N"

_LINK_KINDS = {"D": "directed", "B": "bidirected", "U": "undirected"}
_SUPPORTED_AND_NOT = [
    ("DU", {}),
    ("DBU", {}),
    ("M", {"E": "explicit capacities", "L": "linear capacities", "S": "single-module capacities"}),
    ("N", {"Y": "fixed charges"}),
    ("C", {"I": "integer routing", "S": "single-path routing"}),
    ("A", {"E": "admissible path lists"}),
    ("N", {"Y": "hop limits"}),
    ("N", {"P": "dedicated protection", "S": "shared protection", "U": "unrestricted reconfiguration"}),
]


def link_kind(code: str, fields: Record) -> str:
    """The kind of link that a code asks for. Any part that is not supported is refused by name."""
    letters = code.split("-")
    malformed = fields.error(f"{code!r} is not an SNDlib model code such as {DEFAULT_MODEL}", "model")
    if len(letters) != len(_SUPPORTED_AND_NOT):
        raise malformed
    for letter, (supported, unsupported) in zip(letters, _SUPPORTED_AND_NOT, strict=True):
        if letter in unsupported:
            raise fields.error(f"the model {code} has {unsupported[letter]}, which is not supported", "model")
        if len(letter) != 1 or letter not in supported:
            raise malformed
    if letters[0] == "U" and letters[1] != "U":
        raise fields.error(
            f"the model {code} is not supported: undirected demands need undirected links", "model"
        )
    return _LINK_KINDS[letters[1]]
