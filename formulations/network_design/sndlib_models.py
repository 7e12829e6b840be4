"""SNDlib's models, by a code such as D-B-M-N-C-A-N-N or by a model file."""

import re
from pathlib import Path
from typing import NamedTuple

from mipcallbacks.toolkit import InputError, Record, read_text, unknown, xml

DEFAULT_MODEL = "D-B-M-N-C-A-N-N"

_PARTS = {
    "DEMAND": {"DIRECTED": "D", "UNDIRECTED": "U"},
    "LINK": {"DIRECTED": "D", "BIDIRECTED": "B", "UNDIRECTED": "U"},
    "LINK_CAPACITY": {
        "MODULAR_LINK_CAPACITIES": "M",
        "EXPLICIT_LINK_CAPACITIES": "E",
        "LINEAR_LINK_CAPACITIES": "L",
        "SINGLE_MODULAR_CAPACITIES": "S",
    },
    "FIXED_CHARGE": {"NO": "N", "YES": "Y"},
    "ROUTING": {"CONTINUOUS": "C", "INTEGER": "I", "SINGLE_PATH": "S"},
    "ADMISSIBLE_PATH": {"ALL_PATHS": "A", "EXPLICIT_LIST": "E"},
    "HOP_LIMIT": {"IGNORE_HOP_LIMITS": "N", "INDIVIDUAL_HOP_LIMITS": "Y"},
    "SURVIVABILITY": {
        "NO_SURVIVABILITY": "N",
        "UNRESTRICTED_FLOW_RECONFIGURATION": "U",
        "ONE_PLUS_ONE_PROTECTION": "P",
        "SHARED_PATH_PROTECTION": "S",
    },
}
_WITHOUT_LETTERS = {"NODE": "NO_NODE_HARDWARE", "OBJECTIVE": "MINIMIZE_TOTAL_COST"}
_UNSUPPORTED = {(4, "I"): "integer routing", (7, "P"): "dedicated protection", (7, "S"): "shared protection"}


class Model(NamedTuple):
    code: str
    fields: dict[str, str]
    """What the project's own problem file would say."""
    has_fixed_charges: bool
    has_path_lists: bool
    has_hop_limits: bool


def model_of(fields: Record) -> Model:
    """Any part that is not supported is refused by name."""
    given = str(fields.values.get("model", DEFAULT_MODEL))
    is_file = not re.fullmatch(r"\w(-\w)+", given) and (Path(given).is_file() or "." in given)
    letters = (code := _code_in(given) if is_file else given.upper()).split("-")
    known = [each.values() for each in _PARTS.values()]
    if len(letters) != len(known) or not all(
        letter in own for letter, own in zip(letters, known, strict=True)
    ):
        raise fields.error(f"{code!r} is not an SNDlib model code such as {DEFAULT_MODEL}", "model")
    for part in enumerate(letters):
        if part in _UNSUPPORTED:
            raise fields.error(f"the model {code} has {_UNSUPPORTED[part]}, which is not supported", "model")
    if letters[0] == "U" and letters[1] != "U":
        raise fields.error(
            f"the model {code} is not supported: undirected demands need undirected links", "model"
        )
    own = {
        "links": {"D": "directed", "B": "bidirected", "U": "undirected"}[letters[1]],
        "capacities": {"M": "modular", "E": "explicit", "L": "linear", "S": "single-module"}[letters[2]],
        "routing": "split" if letters[4] == "C" else "single-path",
        "survivability": "none" if letters[7] == "N" else "link-failure",
    }
    return Model(code, own, letters[3] == "Y", letters[5] == "E", letters[6] == "Y")


def _code_in(file: str) -> str:
    text, stated = read_text(file), dict[str, str]()
    if text.lstrip().startswith("<"):
        children = xml.parse(text, file).children
        entries = [(each.line, re.sub("([A-Z])", r"_\1", each.name), each.text) for each in children]
    else:
        lines = [(number, line.partition("#")[0].strip()) for number, line in enumerate(text.split("\n"), 1)]
        entries = [(number, *line.partition("=")[::2]) for number, line in lines if line and line[0] != "?"]
    for number, name, value in entries:
        part, value = name.strip().upper().removesuffix("_MODEL"), value.strip().upper()
        if part not in (*_PARTS, *_WITHOUT_LETTERS):
            known = [f"{each.lower()}_model" for each in (*_PARTS, *_WITHOUT_LETTERS)]
            raise InputError(unknown("part of an SNDlib model:", name.strip()[:60], known), file, number)
        if part in stated:
            raise InputError(f"{part}_MODEL is given twice", file, number)
        if value not in _PARTS.get(part, [_WITHOUT_LETTERS.get(part)]):
            raise InputError(f"{part}_MODEL = {value} is not supported", file, number)
        stated[part] = value
    if missing := [part for part in _PARTS if part not in stated]:
        raise InputError(f"{missing[0]}_MODEL is missing; is the file cut short?", file)
    return "-".join(letters[stated[part]] for part, letters in _PARTS.items())
