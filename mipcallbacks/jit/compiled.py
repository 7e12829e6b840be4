"""The decorators with which all kernels are compiled.

- ``kernel`` is for any function that numba can compile.
- ``lean_kernel`` is for one that neither makes an array nor returns one. It compiles faster, because it needs
  no reference counts, which are much of the machine code of a function that takes tuples of arrays.
- ``parallel_kernel`` is a lean one that releases the GIL, for worker threads.
- ``subroutine`` is for a lean one that only other kernels call. It is linked into each caller.

The lean ones rely on numba's internals, so under an untested version of numba all give a plain kernel.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from .cache import IS_USABLE, KernelCache, TolerantCache

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = (
    "mipcallbacks is compiling its kernels. This takes up to a minute, and later runs load them from disk."
)

caches: dict[Any, TolerantCache | None] = {}
"""The disk cache of each kernel that has been imported, or None if it has no folder."""

_LEAN_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
"""No reference counts, no entry point for C, and none of the passes that rewrite array expressions."""
_IS_LEAN = IS_USABLE and not numba.config.DISABLE_JIT


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk for later runs."""
    compiled = numba.njit(error_model="numpy")(function)
    if compiled is not function:  # or else NUMBA_DISABLE_JIT is set
        caches[compiled] = None
        with suppress(RuntimeError, OSError):  # numba finds no folder, or no source file
            cache = KernelCache(function) if IS_USABLE else TolerantCache(function)
            compiled._cache = caches[compiled] = cache
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A kernel that writes into the arrays that it is given, and returns only numbers."""
    compiled: Any = kernel(function)
    if _IS_LEAN:
        compiled.targetoptions.update(_LEAN_OPTIONS)
    return cast(Function, compiled)


def parallel_kernel(function: Function) -> Function:
    """A lean kernel that other threads can run beside."""
    compiled: Any = lean_kernel(function)
    if compiled is not function:
        compiled.targetoptions["nogil"] = True
    return cast(Function, compiled)


def is_compiled(compiled: Any, *arguments: Any) -> bool:
    """Whether a kernel has machine code for these arguments, in memory or on disk."""
    if (cache := caches.get(compiled)) is None or compiled.signatures:
        return bool(getattr(compiled, "signatures", ()))
    return cache.load_overload(tuple(map(numba.typeof, arguments)), compiled.targetctx) is not None


def subroutine(function: Function) -> Function:
    """A lean kernel for other kernels to call. Called from Python, it runs as plain Python."""
    if not _IS_LEAN:
        return kernel(function)
    options = {**_LEAN_OPTIONS, "nopython": True, "error_model": "numpy", "no_cpython_wrapper": True}
    return cast(Function, _Subroutine(function, targetoptions=options, pipeline_class=_ForLinking))


class _Subroutine(CPUDispatcher):
    """A dispatcher whose code has no entry point for Python."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Each literal argument would otherwise compile it once more.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, cres: Any) -> None:
        # Callers look the code up by its entry point, and it has none.
        name = cres.fndesc.mangled_name
        self.targetctx.insert_user_function(name, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=name)


class _ForLinking(Compiler):
    """Every caller links the code in and optimises it again, so it needs no machine code of its own."""

    def compile_extra(self, func: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return super().compile_extra(func)


@subroutine
def fill_array(array: Any, value: float) -> None:
    """As ``array[:] = value``, which is slow to compile."""
    for place in range(len(array)):
        array[place] = value


class _FirstCompilation(event.Listener):
    """Tells a person at a terminal or in a notebook, once, why the first run is slow.

    Numba sends this event only when its cache has missed, and for the user's own functions too.
    """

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
