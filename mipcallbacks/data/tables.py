"""Flat rows, as in a CSV file or a pandas frame, in the project's vocabulary."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mipcallbacks.core.errors import InputError

NAME_COLUMNS = ("id", "tail", "head", "source", "target")
"""Columns whose cells are names, even where they look like numbers or lists."""
_MODULE = re.compile(r"module_(?P<field>capacity|cost)_?(?P<number>\d*)")
_ARC_ENDS = {"from": "tail", "to": "head", "source": "tail", "target": "head"}
_ALIASES = {"arc": _ARC_ENDS, "demand": {"from": "source", "to": "target"}, "node": {"node": "id"}}


def field_name(heading: object, kind: str) -> str:
    """The field that a heading stands for in a table of this kind. Case, spaces and hyphens do not count."""
    name = "_".join(re.split(r"[\s_-]+", str(heading).strip().lower()))
    return _ALIASES.get(kind, {}).get(name, name)


def with_modules(row: Mapping[str, Any]) -> dict[str, Any]:
    """The columns ``module_capacity`` and ``module_cost``, perhaps numbered, become the list ``modules``."""
    values, modules = dict[str, Any](), dict[str, dict[str, Any]]()
    for name, value in row.items():
        if found := _MODULE.fullmatch(name):
            modules.setdefault(found["number"], {})[found["field"]] = value
        else:
            values[name] = value
    if modules and isinstance(listed := values.get("modules", []), list):
        values["modules"] = [*listed, *modules.values()]
    return values


def is_frame(value: object) -> bool:
    """Whether it looks like a pandas frame, which is told without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "isna")


def frame_rows(frame: Any, kind: str) -> list[dict[str, Any]]:
    """The fields of each row. A missing value leaves its field out, and a named index counts as a column."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    names = [field_name(heading, kind) for heading in frame.columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two columns of the {kind}s stand for {twice[0]!r}")
    rows = []
    for row, missing in zip(frame.itertuples(index=False), frame.isna().to_numpy().tolist(), strict=True):
        cells = zip(names, row, missing, strict=True)
        values = {name: _cell(name, value) for name, value, is_missing in cells if not is_missing}
        rows.append(with_modules(values))
    return rows


def _cell(name: str, value: Any) -> Any:
    if name in NAME_COLUMNS:  # pandas turns a column of integers into floats if one is missing
        return int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, str) and value.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value
