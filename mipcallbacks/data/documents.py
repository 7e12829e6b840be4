"""JSON documents whose fields know their line."""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from mipcallbacks.core.errors import InputError

from .record import Record
from .text import MAX_DEPTH

_TOO_DEEP = f"the JSON is nested too deeply; the limit is {MAX_DEPTH}"
_SPACE = re.compile(r"[\s,:]*")
_DECODER = json.JSONDecoder()


class _Repeated(Exception):
    pass


def parse(text: str, file: str) -> Record:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        is_cut = (
            not text[error.pos :].strip()
            or error.msg.startswith("Unterminated")
            or "}" not in text[error.pos :]
        )
        cause = "the file is cut short" if is_cut and error.msg != "Extra data" else "this is not valid JSON"
        raise InputError(f"{cause} ({error.msg}, column {error.colno})", file, error.lineno) from None
    except _Repeated as repeat:
        raise InputError(
            f"the field {repeat.args[0]!r} is given twice", file, _line_of_repeat(text)
        ) from None
    except RecursionError:
        raise InputError(_TOO_DEEP, file) from None
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"this is not valid JSON ({error})", file) from None
    if not isinstance(document, dict):
        raise InputError("expected a JSON object at the top", file, 1)
    if _is_too_deep(document):
        raise InputError(_TOO_DEEP, file)
    return Record(document, "", file, partial(_line_of, text))


def _is_too_deep(document: Any) -> bool:
    level = [document]
    for _ in range(MAX_DEPTH):
        children = (child for each in level for child in (each.values() if type(each) is dict else each))
        if not (level := [child for child in children if type(child) in (dict, list)]):
            return False
    return True


def dump(document: Mapping[str, Any]) -> str:
    """JSON with one record a line, which reads and diffs well."""

    def lines(value: Any, indent: str) -> str:
        inner = indent + " "
        if isinstance(value, Mapping) and value:
            items = [f"{inner}{_flat(str(key))}: {lines(each, inner)}" for key, each in value.items()]
            return "{\n" + ",\n".join(items) + f"\n{indent}}}"
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            return "[\n" + ",\n".join(inner + _flat(each) for each in value) + f"\n{indent}]"
        return _flat(value)

    return lines(document, "") + "\n"


def _flat(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) < len(pairs):
        names = [name for name, _ in pairs]
        raise _Repeated(next(name for place, name in enumerate(names) if name in names[:place]))
    return document


def _skip(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _line_of(text: str, path: tuple[str | int, ...]) -> int:
    """Walk the text again, which costs nothing unless there is an error to report."""
    position = _skip(text, 0)
    for step in path:
        is_object, position, count = text[position] == "{", _skip(text, position + 1), 0
        while text[position] not in "]}":
            key: str | int = count
            if is_object:
                key, position = _DECODER.raw_decode(text, position)
                position = _skip(text, position)
            if key == step:
                break
            position, count = _skip(text, _DECODER.raw_decode(text, position)[1]), count + 1
    return text.count("\n", 0, position) + 1


def _line_of_repeat(text: str) -> int | None:
    open_objects: list[set[str]] = []
    for token in re.finditer(r'[{}]|("(?:[^"\\]|\\.)*")(\s*:)?', text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token[2]:
            if (name := json.loads(token[1])) in open_objects[-1]:
                return text.count("\n", 0, token.start()) + 1
            open_objects[-1].add(name)
    return None
