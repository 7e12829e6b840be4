"""Stopping SCIP in the middle of an LP, for which PySCIPOpt has no method.

SCIP calls no plugin while its LP solver runs, so another thread has to do it, and SCIP has to let go of
Python's lock meanwhile. Where its C functions cannot be reached, Ctrl-C waits for the end of the LP.
"""

import ctypes
from functools import cache
from typing import Any

import pyscipopt

_Pointer = ctypes.c_void_p
_SIGNATURES = {
    "SCIPinterruptSolve": (ctypes.c_int, [_Pointer]),
    "SCIPinterruptLP": (ctypes.c_int, [_Pointer, ctypes.c_uint]),
    "SCIPgetMessagehdlr": (ctypes.POINTER(_Pointer), [_Pointer]),
    "SCIPmessageSetErrorPrinting": (None, [_Pointer, _Pointer]),
    "SCIPmessageSetErrorPrintingDefault": (None, []),
}


def load_functions(loader: type[ctypes.CDLL], signatures: dict[str, Any]) -> Any:
    """SCIP's library with these functions' result and argument types set; None if it cannot be reached."""
    try:
        library = loader(pyscipopt.scip.__file__)
        for name, (result, arguments) in signatures.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return library


@cache
def _library() -> Any:
    return load_functions(ctypes.CDLL, _SIGNATURES)


_capsule_content = ctypes.PYFUNCTYPE(_Pointer, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def address_of(model: Any) -> int:
    """What SCIP's C functions take for the model."""
    return int(_capsule_content(model.to_ptr(give_ownership=False), b"scip"))


def _printer(model: Any) -> int | None:
    """The address of the function that prints the model's warnings, which its message handler starts with."""
    handler = _library().SCIPgetMessagehdlr(address_of(model))
    return handler[0] if handler else None


@cache
def _standard_printer() -> int | None:
    return _printer(pyscipopt.Model())


def optimize(model: Any) -> None:
    """Solve while other threads run, and without SCIP's error lines, which an exception follows."""
    if (library := _library()) is None:
        model.optimize()
        return
    library.SCIPmessageSetErrorPrinting(None, None)
    try:
        # After redirectOutput, SCIP prints through Python and would crash without the lock.
        if _printer(model) != _standard_printer():
            model.optimize()
        else:
            model.optimizeNogil()
    finally:
        library.SCIPmessageSetErrorPrintingDefault()
        if model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:  # the user may go on with this search
            library.SCIPinterruptLP(address_of(model), 0)


def is_running(model: Any) -> bool:
    """Whether the model is in a stage at which SCIP accepts an interruption."""
    return model.getStage() in (pyscipopt.SCIP_STAGE.PRESOLVING, pyscipopt.SCIP_STAGE.SOLVING)


def interrupt(model: Any) -> None:
    """Stop the solve and its current LP, from any thread."""
    if (library := _library()) is not None and is_running(model):
        library.SCIPinterruptSolve(address_of(model))
        library.SCIPinterruptLP(address_of(model), 1)
