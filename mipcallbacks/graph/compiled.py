"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .kernel_cache import IS_USABLE, KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("mipcallbacks")


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk for later runs."""
    compiled = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError, AttributeError):  # no folder can be written, or compiling is switched off
        compiled.enable_caching()
        if IS_USABLE:
            compiled._cache = KernelCache(function)
    return cast(Function, compiled)


class _FirstCompilation(event.Listener):
    """Numba sends this event only when its cache has missed."""

    has_told = False

    def on_start(self, _: Any) -> None:
        if not self.has_told:
            self.has_told = True
            _log.info(
                "Compiling the graph kernels. This takes up to a minute, and only the first run does it."
            )

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
