"""The one way in which kernels are compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .cache import IS_USABLE, KernelCache, TolerantCache

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = (
    "mipcallbacks is compiling its kernels. This takes up to a minute, and later runs load them from disk."
)

caches: dict[Any, TolerantCache | None] = {}
"""Of each kernel that has been imported. None if it has no folder."""


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk for later runs."""
    compiled = numba.njit(error_model="numpy")(function)
    if compiled is not function:  # or else NUMBA_DISABLE_JIT is set
        caches[compiled] = None
        with suppress(RuntimeError, OSError):  # numba finds no folder, or no source file
            compiled._cache = caches[compiled] = (KernelCache if IS_USABLE else TolerantCache)(function)
    return cast(Function, compiled)


class _FirstCompilation(event.Listener):
    """Numba sends this event only when its cache has missed, and for the user's own functions too."""

    has_told = False

    def on_start(self, started: Any) -> None:
        if self.has_told or started.data["dispatcher"] not in caches:
            return
        _FirstCompilation.has_told = True
        with suppress(AttributeError, OSError, ValueError):  # standard error is missing or closed
            if sys.stderr.isatty() or _is_notebook():
                print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


def _is_notebook() -> bool:
    """Only the IPython shell of a Jupyter kernel has this attribute."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


event.register("numba:compile", _FirstCompilation())
