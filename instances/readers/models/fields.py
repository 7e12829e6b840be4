"""The fields of a line in MPS and SMPS: between blanks in the free format, by position in the fixed one."""

import re
from collections.abc import Callable
from typing import TypeVar

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log

from .parts import QUOTED_LINE_LENGTH, LineError

FIXED_FIELDS = [slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61)]
_FIXED_LINE = re.compile(r" .. .{8}  .{8}  .{12}   .{8}  .{12} *")

Split = Callable[[str], list[str]]
Read = TypeVar("Read")


def by_position(line: str) -> list[str]:
    """A line's fields in the fixed format."""
    if not _FIXED_LINE.fullmatch(line.ljust(FIXED_FIELDS[-1].stop)):
        raise LineError("the fields are not in the columns of the fixed format")
    return [word for place in FIXED_FIELDS if (word := line[place].strip())]


def free_or_fixed(read: Callable[[Split], Read], file: str) -> Read:
    """Only the fixed format allows blanks in names. The reading that gets further names a fault."""
    try:
        return read(str.split)
    except InputError as error:
        as_free = error.with_traceback(None)  # which would keep all that was read
    try:
        result = read(by_position)
    except InputError as as_fixed:
        raise max(as_free, as_fixed, key=lambda error: error.line or 0) from None
    log.info("%s is read in the fixed format, since the free one fails on line %s", file, as_free.line)
    return result


def expect(fields: list[str], counts: tuple[int, ...], what: str) -> None:
    """Refuse a line with another number of fields."""
    if len(fields) not in counts:
        raise LineError(f"expected {what}, not {' '.join(fields)[:QUOTED_LINE_LENGTH]!r}")
