"""Kernels that compile faster because they neither make an array nor return one.

Such code needs no reference counts, which are much of the machine code of a function that takes tuples of
arrays. This leans on numba's internals, so under any other version both decorators give a plain kernel.
"""

from typing import Any, cast

import numba
from numba.core import types
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from .cache import IS_USABLE
from .compiled import Function, kernel

_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_IS_LEAN = IS_USABLE and not numba.config.DISABLE_JIT


def lean_kernel(function: Function) -> Function:
    """A kernel that writes into the arrays that it is given, and returns only numbers."""
    compiled: Any = kernel(function)
    if _IS_LEAN:
        compiled.targetoptions.update(_OPTIONS)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """A lean kernel for other kernels to call. Called from Python, it runs as plain Python."""
    if not _IS_LEAN:
        return kernel(function)
    options = {**_OPTIONS, "nopython": True, "error_model": "numpy", "no_cpython_wrapper": True}
    return cast(Function, _Subroutine(function, targetoptions=options, pipeline_class=_ForLinking))


class _Subroutine(CPUDispatcher):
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
def fill(array: Any, value: float) -> None:
    """As ``array[:] = value``, which is slow to compile."""
    for place in range(len(array)):
        array[place] = value
