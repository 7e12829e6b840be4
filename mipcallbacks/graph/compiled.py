"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("mipcallbacks")


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk for later runs."""
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(Function, numba.njit(error_model="numpy")(function))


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
