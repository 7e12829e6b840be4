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

_MISSPELLING_SIMILARITY = 0.85
"""From this similarity on, a foreign attribute counts as a misspelt field: about one letter in seven."""

Locator = Callable[[tuple[str | int, ...]], int | None]
"""Finds the line of a field, given its path below the record. Called only to report an error."""


def _nowhere(path: tuple[str | int, ...]) -> None:
    return None


@dataclass(frozen=True)
class Record:
    """The fields of one node, arc, demand or problem, with getters that check them.

    Each getter raises an ``InputError`` that names the file, the line and the record.

    Attributes:
        values: The fields by name, as they were written.
        label: What to call it in a message, such as "arc 3". Empty for the problem as a whole.
        file: The file that it comes from, if any.
        locate: Finds the line of one of its fields.
        strict: Whether an unknown field is an error. Graphs from elsewhere carry fields of their own.
        by_user: Fields that were set by keyword or ``--set``. These must be known in any case.
    """

    values: Mapping[str, Any]
    label: str
    file: str | None = None
    locate: Locator = _nowhere
    strict: bool = True
    by_user: frozenset[str] = frozenset()

    def error(self, cause: str, field: str | None = None) -> InputError:
        """An error about this record, for the caller to raise.

        Args:
            cause: What is wrong.
            field: The field at fault, whose line is then named instead of the record's.

        Returns:
            The error, whose message starts with the file, the line and the label.
        """
        line = self.locate((field,) if field is not None and field in self.values else ())
        return InputError(f"{self.label}: {cause}" if self.label else cause, self.file, line)

    def allow_only(self, *known: str) -> None:
        """Check that it has no fields but these.

        Args:
            *known: The names of all fields that the problem reads.

        Raises:
            InputError: It has another. Unless it is ``strict``, this counts only if the user has set the
                field, or if the name looks like a misspelling of a known one.
        """
        for name in self.values:
            if name in known:
                continue
            if self.strict or name in self.by_user or _looks_misspelt(name, known):
                raise self.error(unknown("field", name, known), name)

    def required(self, name: str) -> Any:
        """A field that has to be there.

        Args:
            name: The field's name.

        Returns:
            Its value, unchecked.

        Raises:
            InputError: It is missing or None.
        """
        if self.values.get(name) is None:
            raise self.error(f"{name!r} is missing", name)
        return self.values[name]

    def number(
        self, name: str, default: float | None = None, *, positive: bool = False, signed: bool = False
    ) -> float:
        """A field that holds a number.

        Args:
            name: The field's name.
            default: For a field that is left out. Without one, the field is required.
            positive: Refuse 0.
            signed: Allow a negative number.

        Returns:
            The number, at most 1e15 in size.

        Raises:
            InputError: It is missing without a default, is None, is no number, or is out of range.
        """
        if name not in self.values and default is not None:
            return float(default)
        if default is not None and self.values[name] is None:
            raise self.error(f"{name!r} has no value; give a number, or leave it out for {default:g}", name)
        value = self.required(name)
        # The first test spares nearly every value the slow check against ``Real``.
        if type(value) not in (int, float) and (isinstance(value, bool) or not isinstance(value, Real)):
            raise self.error(f"{name!r} must be a number, not {value!r}", name)
        if not abs(value) <= LARGEST_NUMBER:
            is_nan = value != value  # math.isnan overflows on a huge integer
            reason = "a number" if is_nan else f"at most {LARGEST_NUMBER:g} in size"
            raise self.error(f"{name!r} must be {reason}, not {value!r}", name)
        if (value < 0 and not signed) or (positive and value == 0):
            wanted = "be positive" if positive else "not be negative"
            raise self.error(f"{name!r} must {wanted}, but is {value}", name)
        return float(value)

    def flag(self, name: str, default: bool) -> bool:
        """A field that is true or false.

        Args:
            name: The field's name.
            default: For a field that is left out.

        Returns:
            Its value. 1 and 0 count as true and false.

        Raises:
            InputError: It holds anything else.
        """
        if (value := self.values.get(name, default)) not in (True, False):
            raise self.error(f"{name!r} must be true or false, not {value!r}", name)
        return bool(value)

    def choice(self, name: str, choices: Collection[str], default: str) -> str:
        """A field that holds one of a few words.

        Args:
            name: The field's name.
            choices: The words that it may hold.
            default: For a field that is left out.

        Returns:
            The word.

        Raises:
            InputError: It holds anything else.
        """
        value = self.values.get(name, default)
        if not isinstance(value, str) or value not in choices:
            words = unknown(f"value of {name!r}:", value, choices)
            if words.endswith("?"):  # it suggests only the nearest
                words += f" (known: {', '.join(choices)})"
            raise self.error(words, name)
        return value

    def node(self, name: str) -> Hashable:
        """A field that names a node. ``Network.known_node`` also checks that there is such a node.

        Args:
            name: The field's name, such as "tail".

        Returns:
            A string or an integer; unless the record is ``strict``, anything hashable.

        Raises:
            InputError: It is missing, or holds anything else.
        """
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
        """Its field ``id``, checked like the name of a node, or None if it has none."""
        return self.node("id") if "id" in self.values else None

    def records(self, name: str, kind: str, order: tuple[str, ...] = ()) -> list["Record"]:
        """A field that holds a list of records or a pandas frame, such as an arc's modules.

        Args:
            name: The field's name.
            kind: What to call one of them in a message, such as "module".
            order: With it, a record may also be a tuple of these fields.

        Returns:
            The records; none if the field is left out.

        Raises:
            InputError: It is no list, or an item has no named fields.
        """
        items = self.values.get(name, [])
        items = frame_rows(items, kind) if is_frame(items) else items
        if not isinstance(items, list | tuple):
            raise self.error(f"{name!r} must be a list, not {type(items).__name__}", name)
        records, prefix = [], f"{self.label}, " if self.label else ""
        for position, item in enumerate(items):
            if isinstance(item, tuple) and len(item) == len(order):
                item = _named(item, order, kind)
            label = f"{prefix}{kind} {position + 1}"
            record = replace(self, values=item, label=label, locate=_below(self.locate, name, position))
            if not isinstance(item, Mapping):
                raise replace(record, values={}).error(f"expected named fields, not {item!r}")
            records.append(record)
        return records


def _looks_misspelt(name: object, known: tuple[str, ...]) -> bool:
    return bool(get_close_matches(str(name).lower(), known, cutoff=_MISSPELLING_SIMILARITY))


def _named(item: tuple[Any, ...], order: tuple[str, ...], kind: str) -> dict[str, Any]:
    """A named tuple's own names count, where they are ours. The other entries take the fields left."""
    own = [field_name(name, kind) for name in getattr(item, "_fields", order)]
    left = iter(name for name in order if name not in own)
    return {name if name in order else next(left): value for name, value in zip(own, item, strict=True)}


def _below(locate: Locator, name: str, position: int) -> Locator:
    """The locator of one item in a list."""
    return lambda path: locate((name, position, *path))


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
