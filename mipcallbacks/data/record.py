"""One node, arc or demand as it was written, with getters that say where a bad value stands."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from mipcallbacks.core.errors import InputError, unknown

from .tables import field_name, frame_rows, is_frame

LARGEST_NUMBER = 1e15
"""Solvers read anything much larger as infinite."""

Locator = Callable[[tuple[str | int, ...]], int | None]
"""Finds the line of a field, given its path below the record. Called only to report an error."""


def _nowhere(path: tuple[str | int, ...]) -> None:
    return None


@dataclass(frozen=True)
class Record:
    values: Mapping[str, Any]
    label: str
    """What to call it in a message, such as "arc 3"."""
    file: str | None = None
    locate: Locator = _nowhere
    strict: bool = True
    """Whether an unknown field is an error. Graphs from elsewhere carry fields of their own."""
    by_user: frozenset[str] = frozenset()
    """Fields that were set by keyword or ``--set``. These must be known in any case."""

    def error(self, cause: str, field: str | None = None) -> InputError:
        line = self.locate((field,) if field is not None and field in self.values else ())
        return InputError(f"{self.label}: {cause}" if self.label else cause, self.file, line)

    def allow_only(self, *known: str) -> None:
        for name in self.values:
            if name not in known and (
                self.strict
                or name in self.by_user
                or get_close_matches(str(name).lower(), known, cutoff=0.85)
            ):
                raise self.error(unknown("field", name, known), name)

    def required(self, name: str) -> Any:
        if self.values.get(name) is None:
            raise self.error(f"{name!r} is missing", name)
        return self.values[name]

    def number(
        self, name: str, default: float | None = None, *, positive: bool = False, signed: bool = False
    ) -> float:
        """A finite number, negative only if ``signed``. Without a default, the field is required."""
        if name not in self.values and default is not None:
            return float(default)
        if default is not None and self.values[name] is None:
            raise self.error(f"{name!r} has no value; give a number, or leave it out for {default:g}", name)
        value = self.required(name)
        if type(value) not in (int, float) and (isinstance(value, bool) or not isinstance(value, Real)):
            raise self.error(f"{name!r} must be a number, not {value!r}", name)
        if not abs(value) <= LARGEST_NUMBER:
            reason = f"at most {LARGEST_NUMBER:g} in size" if value == value else "a number"
            raise self.error(f"{name!r} must be {reason}, not {value!r}", name)
        if (value < 0 and not signed) or (positive and value == 0):
            raise self.error(
                f"{name!r} must {'be positive' if positive else 'not be negative'}, but is {value}", name
            )
        return float(value)

    def flag(self, name: str, default: bool) -> bool:
        if (value := self.values.get(name, default)) not in (True, False):
            raise self.error(f"{name!r} must be true or false, not {value!r}", name)
        return bool(value)

    def choice(self, name: str, choices: Collection[str], default: str) -> str:
        value = self.values.get(name, default)
        if not isinstance(value, str) or value not in choices:
            words = unknown(f"value of {name!r}:", value, choices)
            raise self.error(words + f" (known: {', '.join(choices)})" * words.endswith("?"), name)
        return value

    def node(self, name: str) -> Hashable:
        value = self.required(name)
        if type(value) in (str, int):
            return value
        if isinstance(value, Integral) and not isinstance(value, bool):  # such as NumPy's
            return int(value)
        if isinstance(value, str) or (not self.strict and _is_hashable(value)):
            return value
        raise self.error(f"{name!r} must be a string or an integer, not {value!r}", name)

    @property
    def id(self) -> Hashable:
        """None if it has none."""
        return self.node("id") if "id" in self.values else None

    def records(self, name: str, kind: str, order: tuple[str, ...] = ()) -> list["Record"]:
        """The list of records in a field. With ``order``, a record may also be a tuple of those fields."""
        items = self.values.get(name, [])
        items = frame_rows(items, kind) if is_frame(items) else items
        if not isinstance(items, list | tuple):
            raise self.error(f"{name!r} must be a list, not {type(items).__name__}", name)
        records = []
        for position, item in enumerate(items):
            if isinstance(item, tuple) and len(item) == len(order):
                item = _named(item, order, kind)
            label = f"{self.label}, " * bool(self.label) + f"{kind} {position + 1}"
            record = replace(self, values=item, label=label, locate=_below(self.locate, name, position))
            if not isinstance(item, Mapping):
                raise replace(record, values={}).error(f"expected named fields, not {item!r}")
            records.append(record)
        return records


def _named(item: tuple[Any, ...], order: tuple[str, ...], kind: str) -> dict[str, Any]:
    """A named tuple's own names count, where they are ours. The other entries take the fields left."""
    own = [field_name(name, kind) for name in getattr(item, "_fields", order)]
    left = iter(name for name in order if name not in own)
    return {name if name in order else next(left): value for name, value in zip(own, item, strict=True)}


def _below(locate: Locator, name: str, position: int) -> Locator:
    return lambda path: locate((name, position, *path))


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
