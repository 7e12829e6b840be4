"""Numba's disk cache, made to start faster and to notice changes in the kernels that a kernel calls."""

import hashlib
import inspect
import pickle
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

IS_USABLE = numba.version_info.short == (0, 68)
"""This leans on numba's internals, so any other version gets the stock cache."""


class KernelCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        # The stock cache first imports all of the compiler, which doubles the start-up of a short solve.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            try:
                return self._load_overload(signature, context)
            except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
                self.flush()  # it is damaged, or names a class that an upgrade has removed
        return None

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _fingerprint(self._py_func))


@cache
def _fingerprint(function: Any) -> str:
    """Of a kernel's file, and of the constants and kernels that it names."""
    digest = hashlib.sha256(Path(inspect.getfile(function)).read_bytes())
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float):
            digest.update(repr(value).encode())
        elif (callee := getattr(value, "py_func", function)) is not function:
            digest.update(_fingerprint(callee).encode())
    return digest.hexdigest()
