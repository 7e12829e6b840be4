"""A SCIP model's variables in bulk: reading their values, and adding rows on them during a search.

PySCIPOpt takes one variable at a time, at a cost that exceeds most separators'. So SCIP's C functions get
whole arrays. Where they cannot be reached, PySCIPOpt does the same work.
"""

import ctypes
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyscipopt

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.rows import Rows

from .interrupts import address_of, load_functions

PLUGIN_NAME = "mipcallbacks"
"""Of our own constraint handler and event handler, and of the rows that they add."""
_OKAY = 1
_Pointer, _Int, _Real = ctypes.c_void_p, ctypes.c_int, ctypes.c_double
_SIGNATURES = {
    "SCIPgetBestSol": (_Pointer, [_Pointer]),
    "SCIPgetSolVals": (_Int, [_Pointer, _Pointer, _Int, _Pointer, _Pointer]),
    "SCIPcreateConsBasicLinear": (
        _Int,
        [_Pointer, _Pointer, ctypes.c_char_p, _Int, _Pointer, _Pointer, _Real, _Real],
    ),
    "SCIPaddCons": (_Int, [_Pointer, _Pointer]),
    "SCIPreleaseCons": (_Int, [_Pointer, _Pointer]),
}
_WORD = ctypes.sizeof(_Pointer)


@cache
def _library() -> Any:
    return load_functions(ctypes.PyDLL, _SIGNATURES)  # it keeps Python's lock, as PySCIPOpt does


@cache
def _solution_offset() -> int | None:
    """Where a ``Solution`` keeps its C pointer, for which it has no method. A known solution shows it."""
    if (library := _library()) is None:
        return None
    model = pyscipopt.Model(defaultPlugins=False)
    model.addSol(model.createSol())
    solution, pointer = model.getSols()[0], library.SCIPgetBestSol(address_of(model))
    offsets = range(object.__basicsize__, type(solution).__basicsize__ - _WORD + 1, _WORD)
    found = [offset for offset in offsets if _pointer_in(solution, offset) == pointer]
    return found[0] if pointer and len(found) == 1 else None


def _pointer_in(holder: object, offset: int) -> int | None:
    return _Pointer.from_address(id(holder) + offset).value


def _require(code: int) -> None:
    if code != _OKAY:
        raise SolverError(f"SCIP failed with the code {code}")


class _Request:
    """The arrays for reading some columns again and again. It holds ``columns``, so their id stays theirs."""

    def __init__(self, columns: Ints | None, pointers: Any) -> None:
        self.columns, self.pointers = columns, pointers if columns is None else pointers[columns]
        self.values = np.empty(len(self.pointers))
        self.arguments = len(self.values), self.pointers.ctypes.data, self.values.ctypes.data


class ScipColumns:
    """The original variables of one model, by column."""

    def __init__(self, model: Any, variables: list[Any]) -> None:
        self._model, self.variables = model, variables
        self._address, self._offset = address_of(model), _solution_offset()
        self._requests: dict[int, _Request] = {}
        self.adds_constraints = _library() is not None
        """PySCIPOpt's own method keeps a pointer to each, which it follows even after SCIP has freed it."""

    @cached_property
    def _pointers(self) -> Any:
        return np.array([variable.ptr() for variable in self.variables], dtype=np.uintp)

    def values(self, solution: Any, columns: Ints | None = None) -> Floats:
        """Of a solution, or of the current LP if it is None; in these columns, or in all."""
        if self._offset is None:
            chosen = self.variables if columns is None else [self.variables[j] for j in columns.tolist()]
            return np.array([self._model.getSolVal(solution, variable) for variable in chosen], dtype=float)
        if (request := self._requests.get(id(columns))) is None:
            request = self._requests[id(columns)] = _Request(columns, self._pointers)
        source = None if solution is None else _pointer_in(solution, self._offset)
        _require(_library().SCIPgetSolVals(self._address, source, *request.arguments))
        return request.values.copy()

    def add_constraints(self, rows: Rows) -> None:
        """As linear constraints, which last until the search's problem is freed."""
        library, scip, infinity = _library(), self._address, self._model.infinity()
        pointers, values = self._pointers[rows.index], np.ascontiguousarray(rows.value, dtype=float)
        first_pointer, first_value = pointers.ctypes.data, values.ctypes.data
        constraint, name, start = _Pointer(), PLUGIN_NAME.encode(), rows.start.tolist()
        reference = ctypes.byref(constraint)
        for row, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
            first, count = start[row], start[row + 1] - start[row]
            terms = first_pointer + first * pointers.itemsize, first_value + first * values.itemsize
            sides = max(lower, -infinity), min(upper, infinity)
            _require(library.SCIPcreateConsBasicLinear(scip, reference, name, count, *terms, *sides))
            _require(library.SCIPaddCons(scip, constraint))
            _require(library.SCIPreleaseCons(scip, reference))

    def add_cuts(self, rows: Rows, *, force: bool) -> bool:
        """To the current LP and to the pool. Returns whether one shows the node to be infeasible."""
        model, variables, infeasible = self._model, self.variables, False
        add_term = model.addVarToRow
        for index, value, lower, upper in rows:
            sides = lower if lower > -np.inf else None, upper if upper < np.inf else None
            row = model.createEmptyRowUnspec(PLUGIN_NAME, *sides, local=False)
            model.cacheRowExtensions(row)
            for column, coefficient in zip(index, value, strict=True):
                add_term(row, variables[column], coefficient)
            model.flushRowExtensions(row)
            infeasible |= model.addCut(row, forcecut=force)
            if not infeasible:
                model.addPoolCut(row)
            model.releaseRow(row)
        return infeasible
