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
_OPENING = re.compile(r"\s*mpc\.(?P<name>\w+)\s*=\s*(?P<bracket>[\[{])")
_CLOSING = {"[": "]", "{": "}"}
_LONGEST_NUMBER = 100
"""Of arithmetic, in characters, which keeps its nesting within what Python's parser takes."""


class CodeLine(NamedTuple):
    """A statement or a table's row, with the number of the line on which it ends."""

    number: int
    text: str


class Script(NamedTuple):
    """A file, split into its tables and its other statements."""

    tables: dict[str, list[CodeLine]]
    """The rows of each ``mpc.NAME = [...]``, by that name."""
    statements: list[CodeLine]
    """All others, without their spaces."""


def parse(text: str, file: str) -> Script:
    """Split the text, without yet reading any number."""
    script = Script({}, [])
    name, closing, rows = "", "", list[CodeLine]()  # of the table that is open
    for number, line in _lines(text):
        if opening := _OPENING.match(line):
            if closing:
                raise InputError(f"the table mpc.{name} is not closed by {closing!r}", file, number)
            name, closing = opening["name"], _CLOSING[opening["bracket"]]
            line = line[opening.end() :]
            if name in script.tables:
                raise InputError(f"the table mpc.{name} is given twice", file, number)
            rows = script.tables[name] = []
        if closing:
            inside, is_closed, line = line.partition(closing)
            rows += [CodeLine(number, row.strip()) for row in inside.split(";") if row.strip()]
            if is_closed:
                closing = ""
        script.statements.extend(
            CodeLine(number, "".join(part.split())) for part in line.split(";") if part.strip()
        )
    if closing:
        raise InputError(
            f"the file is cut short: mpc.{name} is not closed", file, text.rstrip().count("\n") + 1
        )
    return script


def _lines(text: str) -> Iterator[CodeLine]:
    """Without comments, and with continued lines joined."""
    held, in_comment = "", False
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() in ("%{", "%}"):
            in_comment = line.strip() == "%{"
        uncommented = "" if in_comment else line.partition("%")[0]
        code, continues, _ = uncommented.partition("...")
        held += code + " "
        if not continues:
            yield CodeLine(number, held)
            held = ""
    yield CodeLine(number, held)


def value_of(word: str) -> float | None:
    """The value of a number, or of arithmetic such as 12/sqrt(3). None for anything else."""
    try:
        return float(word) if "_" not in word else None
    except ValueError:
        pass
    if len(word) > _LONGEST_NUMBER:
        return None
    try:
        return _evaluate(ast.parse(word.replace("^", "**"), mode="eval").body)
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
