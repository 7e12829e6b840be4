"""Numba's disk cache, made to start faster, to notice changes in the kernels that a kernel calls, to serve
from a read-only folder, and never to fail a solve.
"""

import hashlib
import inspect
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

IS_USABLE = numba.version_info.short == (0, 68)
"""``KernelCache`` relies on numba's internals, so any other version gets ``TolerantCache``."""


class TolerantCache(caching.FunctionCache):
    """A kernel that cannot be loaded is compiled, and one that cannot be saved runs all the same."""

    failure: Exception | None = None
    """Why the machine code could not be saved."""
    folder: str | None = None
    """Where it was last found or saved."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The machine code for this signature, or None. A damaged cache is emptied."""
        try:
            if (loaded := super().load_overload(signature, context)) is not None:
                self.folder = self.cache_path
            return loaded
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save the machine code, or keep the reason why not in ``failure``."""
        try:
            super().save_overload(signature, compiled)
            self.folder = self.cache_path
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            self.failure = error


class KernelCache(TolerantCache):
    """Starts without the compiler, notices changes in called kernels, and reads from read-only folders.

    Numba passes over a folder that it cannot write to, such as one that root filled in a container image.
    This reads from that folder too, and saves to the one that numba has chosen instead.
    """

    def __init__(self, function: Any) -> None:
        self._impl_class = _WritableIfPossible
        super().__init__(function)
        folders = [_preferred_locator(function).get_cache_path(), self.cache_path]
        stamp = self._impl.locator.get_source_stamp()
        self._files = {folder: _TolerantFiles(folder, self._impl.filename_base, stamp) for folder in folders}
        self._cache_file = self._files[self.cache_path]

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The stock cache first imports all of the compiler, which doubles the start-up of a short solve.
        rtsys.initialize(context)
        key = self._index_key(signature, context.codegen())
        for folder, files in self._files.items():
            with suppress(Exception):  # it is damaged, or names a class that an upgrade has removed
                if (saved := files.load(key)) is not None:
                    loaded, self.folder = self._impl.rebuild(context, saved), folder
                    return loaded
        return None

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _fingerprint(self._py_func))


class _TolerantFiles(caching.IndexDataCacheFile):
    """One kernel's index and data files in one folder, any of which may be damaged."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # the next kernel that is saved replaces it
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        # The index names this file already. If the write fails, an older version's code must not be there.
        Path(self._data_path(name)).unlink(missing_ok=True)
        super()._save_data(name, data)


def _preferred_locator(function: Any) -> Any:
    """That of ``NUMBA_CACHE_DIR`` or else of ``__pycache__``, whether or not it can be written."""
    kind = caching.UserProvidedCacheLocator if numba.config.CACHE_DIR else caching.InTreeCacheLocator
    return kind(function, inspect.getfile(function))


class _ReadOnlyLocator:
    """The last resort, if numba finds no folder that it can write to."""

    @staticmethod
    def from_function(function: Any, file: str) -> Any:
        """The preferred folder's locator, or None for a function without a source file."""
        return _preferred_locator(function) if Path(file).is_file() else None


class _WritableIfPossible(caching.CompileResultCacheImpl):
    """Tries numba's own locators first, and then the read-only one."""

    _locator_classes = (*getattr(caching.CompileResultCacheImpl, "_locator_classes", ()), _ReadOnlyLocator)


@cache
def _fingerprint(function: Any) -> str:
    """A hash of a kernel's file, and of the constants and kernels that it names."""
    digest = hashlib.sha256(Path(inspect.getfile(function)).read_bytes())
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float):
            digest.update(repr(value).encode())
        elif (callee := getattr(value, "py_func", function)) is not function:
            digest.update(_fingerprint(callee).encode())
    return digest.hexdigest()
