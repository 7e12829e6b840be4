"""Which kind of bundle solves a part."""

from mipcallbacks.core.model import MatrixModel

from .batch import SubproblemBatch
from .integer import IntegerBundle
from .linear import LinearBundle
from .parametric import Part
from .quadratic import QuadraticBundle


def bundle_for(part: Part, master: MatrixModel) -> SubproblemBatch:
    kind = IntegerBundle if part.integer.any() else LinearBundle if part.hessian is None else QuadraticBundle
    return kind(part, master.lower, master.upper)
