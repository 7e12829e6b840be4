"""Which kind of bundle solves a part."""

from ..model import MatrixModel
from .bundle import Bundle
from .integer import IntegerBundle
from .linear import LinearBundle
from .parametric import Part
from .quadratic import QuadraticBundle


def bundle_for(part: Part, master: MatrixModel) -> Bundle:
    kind = IntegerBundle if part.integer.any() else LinearBundle if part.hessian is None else QuadraticBundle
    return kind(part, master.lower, master.upper)
