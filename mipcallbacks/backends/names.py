"""Names for the variables that ``add_to`` makes, where a model's files depend on them."""

import re
from collections.abc import Iterable, Sequence

_UNSAFE = re.compile(r"[^A-Za-z0-9_]+")
_LONGEST = 90
"""PuLP writes no name of more than 100 characters, and a number may follow."""


def file_names(wanted: Sequence[str] | None, count: int, taken: Iterable[str]) -> list[str]:
    """Names that LP and MPS files can hold, and that differ from each other and from those ``taken``."""
    used, names, last_number = set(taken), [], dict[str, int]()
    for each in wanted or [""] * count:
        stem = _UNSAFE.sub("_", each)[:_LONGEST].strip("_")
        name = stem = stem if stem[:1].isalpha() else f"v_{stem}"
        while name in used:
            last_number[stem] = last_number.get(stem, 1) + 1
            name = f"{stem}.{last_number[stem]}"
        used.add(name)
        names.append(name)
    return names
