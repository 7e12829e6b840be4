"""The little of MATLAB that a MATPOWER case needs. It is read as data and never run."""

import ast
import math
import operator
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from mipcallbacks.core.errors import InputError

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OPENING = re.compile(r"\s*mpc\.(\w+)\s*=\s*([\[{])")
_LONGEST_NUMBER = 100


class Line(NamedTuple):
    number: int
    text: str


class Script(NamedTuple):
    tables: dict[str, list[Line]]
    """A row a line."""
    statements: list[Line]
    """All others, without their spaces."""


def parse(text: str, file: str) -> Script:
    script, rows, name, closing = Script({}, []), list[Line](), "", ""
    for number, line in _lines(text):
        if opening := _OPENING.match(line):
            if closing:
                raise InputError(f"the table mpc.{name} is not closed by {closing!r}", file, number)
            name, closing, line = opening[1], "]" if opening[2] == "[" else "}", line[opening.end() :]
            if name in script.tables:
                raise InputError(f"the table mpc.{name} is given twice", file, number)
            rows = script.tables[name] = []
        if closing:
            inside, is_closed, line = line.partition(closing)
            rows += [Line(number, row.strip()) for row in inside.split(";") if row.strip()]
            closing = "" if is_closed else closing
        script.statements.extend(
            Line(number, "".join(part.split())) for part in line.split(";") if part.strip()
        )
    if closing:
        raise InputError(
            f"the file is cut short: mpc.{name} is not closed", file, text.rstrip().count("\n") + 1
        )
    return script


def _lines(text: str) -> Iterator[Line]:
    """Without comments, and with continued lines joined."""
    held, in_comment = "", False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment = line.strip() == "%{" or (in_comment and line.strip() != "%}")
        code, continues, _ = ("" if in_comment else line.partition("%")[0]).partition("...")
        held += code + " "
        if not continues:
            yield Line(number, held)
            held = ""
    yield Line(number, held)


def value_of(word: str) -> float | None:
    """Of a number, or of arithmetic such as 12/sqrt(3)."""
    try:
        return float(word) if "_" not in word else None
    except ValueError:
        pass
    try:
        tree = ast.parse(word.replace("^", "**"), mode="eval") if len(word) <= _LONGEST_NUMBER else None
        return None if tree is None else _evaluate(tree.body)
    except (SyntaxError, ValueError, ArithmeticError, KeyError):
        return None


def _evaluate(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.UnaryOp():
            return float(_OPERATORS[type(node.op)](_evaluate(node.operand)))
        case ast.BinOp():
            return float(_OPERATORS[type(node.op)](_evaluate(node.left), _evaluate(node.right)))
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return math.sqrt(_evaluate(argument))
    raise ValueError
