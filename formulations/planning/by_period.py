"""What a block lists by period and then by arc."""

from operator import index
from typing import Any

from mipcallbacks.toolkit import InputError


class NoSuchPeriod(InputError, IndexError):
    """It is an ``IndexError`` too, as for any list."""


class ByPeriod(list[Any]):
    """A list with an entry for each period, which says so if it is indexed by an arc."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice) or (hasattr(key, "__index__") and -len(self) <= index(key) < len(self)):
            return super().__getitem__(key)
        raise NoSuchPeriod(
            f"index by [period][arc]: the period comes first, from 0 to {len(self) - 1}, and is not {key!r}"
        )
