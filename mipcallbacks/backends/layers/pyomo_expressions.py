"""Taking Pyomo's expressions and comparisons apart.

Pyomo's own compilers replace a fixed variable by its value. Here it stays a column, which a link or a
block's amount may rest on.
"""

import math
from collections import defaultdict
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr as nodes
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numvalue import native_numeric_types

from mipcallbacks.core.model import Products, QuadraticRow

from ..base import INFINITY

NOT_QUADRATIC = "is neither linear nor quadratic; reformulate it, or deactivate it and write a Lazy plugin"
Polynomial = dict[tuple[int, ...], float]
"""The coefficient of each product of none, one or two variables, by their ids."""


class Refusal(Exception):
    """What is wrong with a component, as the end of a sentence that starts with its name."""


def present_value(node: Any) -> float:
    """The present value of an expression without free variables."""
    try:
        return float(node if type(node) in native_numeric_types else pyo.value(node, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        raise Refusal(f"holds {node}, which has no value as a real number; give it one") from None


class Expander(nodes.StreamBasedExpressionVisitor):
    """Takes expressions apart. It remembers the named ones, so it must not outlive an edit of the model."""

    def __init__(self) -> None:
        self._can_walk = False
        self.variables: list[Any] = []
        self.coefficients: list[float] = []
        self.products: list[tuple[Any, Any, float]] = []
        self.substituted: dict[int, Any] = {}
        """By id, the fixed variables whose values had to stand in for them."""
        self._variable: dict[int, Any] = {}
        self._named: dict[int, Polynomial | None] = {}

    def add(self, expression: Any) -> float:
        """Append the expression's terms to the three lists, and return its constant."""
        variables, coefficients, constant = self.variables, self.coefficients, 0.0
        pending = [((expression,), 1.0)]
        while pending:
            summands, sign = pending.pop()
            for node in summands:
                kind = type(node)
                if kind is MonomialTermExpression:
                    factor, variable = node.args
                    variables.append(variable)
                    coefficients.append(
                        sign * (factor if type(factor) in (int, float) else present_value(factor))
                    )
                elif isinstance(node, VarData):
                    variables.append(node)
                    coefficients.append(sign)
                elif kind is LinearExpression or kind is nodes.SumExpression:
                    pending.append((node.args, sign))
                elif kind is nodes.NegationExpression:
                    pending.append((node.args, -sign))
                elif _is_constant(node):
                    constant += sign * present_value(node)
                else:
                    constant += self._add_expanded(node, sign)
        return constant

    def _add_expanded(self, node: Any, sign: float) -> float:
        if not self._can_walk:  # setting up the walker takes longer than a plain sum, which most cuts are
            super().__init__()
            self._can_walk = True
        if (polynomial := self.walk_expression(node)) is None:
            raise Refusal(NOT_QUADRATIC)
        for key, factor in polynomial.items():
            if len(key) == 1:
                self.variables.append(self._variable[key[0]])
                self.coefficients.append(sign * factor)
            elif key and factor:
                self.products.append((self._variable[key[0]], self._variable[key[1]], sign * factor))
        return sign * polynomial.get((), 0.0)

    def initializeWalker(self, root: Any) -> tuple[bool, Polynomial | None]:
        return self.beforeChild(None, root, 0)

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Polynomial | None]:
        """Whether to descend, and otherwise the node's polynomial."""
        if isinstance(node, VarData) or type(node) is MonomialTermExpression:
            factor, variable = (1, node) if isinstance(node, VarData) else node.args
            self._variable[id(variable)] = variable
            return False, {(id(variable),): present_value(factor)}
        if _is_constant(node):
            return False, {(): present_value(node)}
        if id(node) in self._named or not node.is_expression_type():
            return False, self._named.get(id(node))
        return True, None

    def exitNode(self, node: Any, parts: list[Any]) -> Polynomial | None:
        """None stands for all that is neither linear nor quadratic."""
        if node.is_named_expression_type():
            return self._named.setdefault(id(node), parts[0])
        if isinstance(node, nodes.SumExpression):
            return None if None in parts else _sum(parts)
        if isinstance(node, nodes.NegationExpression):
            return self._product({(): -1.0}, parts[0])
        if isinstance(node, nodes.ProductExpression):
            return self._product(*parts)
        if isinstance(node, nodes.DivisionExpression) and (divisor := self._value(parts[1])) is not None:
            if not divisor:
                raise Refusal(f"divides by {node.arg(1)}, which is 0")
            return self._product({(): 1 / divisor}, parts[0])
        if isinstance(node, nodes.PowExpression) and (power := self._value(parts[1])) in (0, 1, 2):
            return self._product(parts[0], parts[0]) if power == 2 else parts[0] if power else {(): 1.0}
        if isinstance(node, nodes.Expr_ifExpression) and (is_true := self._value(parts[0])) is not None:
            return parts[1 if is_true else 2]
        values = tuple(map(self._value, parts))
        if None in values:
            return None
        return {(): present_value(node.create_node_with_local_data(values))}

    def _product(self, one: Polynomial | None, other: Polynomial | None) -> Polynomial | None:
        """A fixed variable gives way to its value only if neither factor is a plain number."""
        for value_of in (_constant_of, self._value):
            for first, second in ((one, other), (other, one)):
                if (factor := value_of(first)) is not None:
                    if second is None:
                        return None if factor else {}
                    return {key: factor * value for key, value in second.items()}
        self._substitute(one, other)
        one, other = self._without_fixed(one), self._without_fixed(other)
        if one is None or other is None or max(map(len, one)) + max(map(len, other)) > 2:
            return None
        return _sum([{tuple(sorted(i + j)): a * b for j, b in other.items()} for i, a in one.items()])

    def _without_fixed(self, polynomial: Polynomial | None) -> Polynomial | None:
        """Also without the terms that are 0."""
        if polynomial is None:
            return None
        free: Polynomial = defaultdict(float)
        for key, factor in polynomial.items():
            if len(key) == 1 and self._variable[key[0]].fixed:  # those in a product are gone already
                free[()] += factor * present_value(self._variable[key[0]])
            else:
                free[key] += factor
        return {key: factor for key, factor in free.items() if factor}

    def _value(self, polynomial: Polynomial | None) -> float | None:
        """None if it depends on a free variable."""
        if (value := _constant_of(self._without_fixed(polynomial))) is not None:
            self._substitute(polynomial)
        return value

    def _substitute(self, *polynomials: Polynomial | None) -> None:
        variables = (self._variable[i] for each in polynomials for key in each or () for i in key)
        self.substituted.update((id(each), each) for each in variables if each.fixed)


def _is_constant(node: Any) -> bool:
    return type(node) in (int, float) or not nodes.is_potentially_variable(node)


def _constant_of(polynomial: Polynomial | None) -> float | None:
    return None if polynomial is None or any(polynomial) else polynomial.get((), 0.0)


def _sum(parts: list[Polynomial]) -> Polynomial:
    total = dict(parts[0]) if parts else {}
    for part in parts[1:]:
        for key, factor in part.items():
            total[key] = total.get(key, 0.0) + factor
    return total


def bounded_rows(relation: Any) -> list[tuple[float, Any, float]]:
    """A comparison or a triple as rows ``lower <= body <= upper``."""
    if len(parts := relation if isinstance(relation, tuple | list) else relation.args) == 3:
        lower, body, upper = parts
        if _is_constant(lower) and _is_constant(upper):
            return [(_side(lower, -math.inf), body, _side(upper, math.inf))]
        pairs = (lower, body), (body, upper)
        return [_compared(a, b, False) for a, b in pairs if a is not None and b is not None]
    left, right = parts
    return [_compared(left, right, isinstance(relation, nodes.EqualityExpression))]


def _compared(left: Any, right: Any, is_equal: bool) -> tuple[float, Any, float]:
    if _is_constant(right):
        side = _side(right, math.inf)
        return side if is_equal else -math.inf, left, side
    if _is_constant(left):
        side = _side(left, -math.inf)
        return side, right, side if is_equal else math.inf
    return 0.0 if is_equal else -math.inf, nodes.SumExpression([left, nodes.NegationExpression((right,))]), 0


def _side(side: Any, absent: float) -> float:
    return absent if side is None else present_value(side)


def relation_of(constraint: Any) -> Any:
    """The rows of a ``MatrixConstraint`` have no ``expr``."""
    relation = getattr(constraint, "expr", None)
    return (constraint.lower, constraint.body, constraint.upper) if relation is None else relation


def quadratic_rows(
    products: Products, index: list[int], value: list[float], lower: float, upper: float
) -> list[QuadraticRow]:
    """One for each finite side, or one for an equation."""
    sides = [("E", lower)] if lower == upper else [("G", lower), ("L", upper)]
    return [
        QuadraticRow(products, index, value, sense, side) for sense, side in sides if abs(side) < INFINITY
    ]
