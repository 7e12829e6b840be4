"""Flat rows, as in a CSV file or a pandas frame, in the project's vocabulary."""

import re
from collections.abc import Mapping
from typing import Any

_MODULE = re.compile(r"module_(capacity|cost)_?(\d*)")
_ARC_ENDS = {"from": "tail", "to": "head", "source": "tail", "target": "head"}
_ALIASES = {"arc": _ARC_ENDS, "demand": {"from": "source", "to": "target"}, "node": {"node": "id"}}


def field_name(heading: object, kind: str) -> str:
    """Letter case, spaces and hyphens do not count."""
    name = "_".join(re.split(r"[\s_-]+", str(heading).strip().lower()))
    return _ALIASES.get(kind, {}).get(name, name)


def nested(row: Mapping[str, Any]) -> dict[str, Any]:
    """The columns ``module_capacity`` and ``module_cost``, perhaps numbered, become the list ``modules``."""
    values, modules = dict[str, Any](), dict[str, dict[str, Any]]()
    for name, value in row.items():
        if found := _MODULE.fullmatch(name):
            modules.setdefault(found[2], {})[found[1]] = value
        else:
            values[name] = value
    if modules and isinstance(listed := values.get("modules", []), list):
        values["modules"] = [*listed, *modules.values()]
    return values


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "isna")


def frame_rows(frame: Any, kind: str) -> list[dict[str, Any]]:
    """A missing value leaves its field out. A named index counts as a column."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    names = [field_name(heading, kind) for heading in frame.columns]
    rows = zip(frame.itertuples(index=False), frame.isna().to_numpy().tolist(), strict=True)
    return [
        nested(
            {
                name: value
                for name, value, is_missing in zip(names, row, missing, strict=True)
                if not is_missing
            }
        )
        for row, missing in rows
    ]
