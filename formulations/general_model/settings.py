"""The fields that steer the decomposition."""

import re
from collections.abc import Sequence
from typing import Any

from mipcallbacks.toolkit import Record

# A comma inside brackets is part of a name, as in x[1,2].
_PATTERN = re.compile(r"(?:\[[^\]]*\]|\([^)]*\)|[^\s,])+")


def benders_settings(fields: Record, names: Sequence[str]) -> dict[str, Any]:
    """Keyword arguments of ``benders``."""
    fields.allow_only("problem", "master", "cuts", "strong", "workers")
    settings = {name: value for name, value in fields.values.items() if name != "problem"}
    if not _is_count(cuts := settings.get("cuts", "auto")) and cuts not in ("auto", "single", "multi"):
        raise fields.error(f"'cuts' must be auto, single, multi or a whole number >= 1, not {cuts!r}")
    if not isinstance(strong := settings.get("strong", True), bool):
        raise fields.error(f"'strong' must be true or false, not {strong!r}")
    if not _is_count(workers := settings.get("workers", 1)):
        raise fields.error(f"'workers' must be a whole number >= 1, not {workers!r}")
    if "master" in settings:
        settings["master"] = _master_columns(fields, names)
    return settings


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 1


def _master_columns(fields: Record, names: Sequence[str]) -> list[int]:
    given, columns = fields.values["master"], {name: column for column, name in enumerate(names)}
    if isinstance(given, str | int):
        given = [given] if given in columns else _PATTERN.findall(str(given))
    if not isinstance(given, list | tuple) or not given:
        raise fields.error("'master' must list names of variables, such as master=open*,size")
    chosen = set()
    for pattern in map(str, given):
        if pattern in columns:
            chosen.add(columns[pattern])
            continue
        # Not fnmatch, to which the brackets in open[*] would mean something.
        wild = re.compile(re.escape(re.sub(r"\*+", "*", pattern)).replace(r"\*", ".*").replace(r"\?", "."))
        if not (found := [column for name, column in columns.items() if wild.fullmatch(name)]):
            examples = ", ".join(dict.fromkeys([names[0], names[len(names) // 2], names[-1]]))
            raise fields.error(f"'master': no variable matches {pattern!r}; the names look like {examples}")
        chosen.update(found)
    return sorted(chosen)
