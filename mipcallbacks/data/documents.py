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
_BRACE_OR_STRING = re.compile(r'[{}]|(?P<string>"(?:[^"\\]|\\.)*")(?P<colon>\s*:)?')
_DECODER = json.JSONDecoder()


class _RepeatedField(Exception):
    """Carries the name out of the decoder, which would silently keep the last value."""


def parse(text: str, file: str) -> Record:
    """The object at the top of the text. Unlike ``json``, it refuses a field that is given twice."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = "the file is cut short" if _is_cut_short(text, error) else "this is not valid JSON"
        raise InputError(f"{cause} ({error.msg}, column {error.colno})", file, error.lineno) from None
    except _RepeatedField as repeat:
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


def _is_cut_short(text: str, error: json.JSONDecodeError) -> bool:
    if error.msg == "Extra data":
        return False
    return error.msg.startswith("Unterminated") or "}" not in text[error.pos :]


def _is_too_deep(document: Any) -> bool:
    level = [document]
    for _ in range(MAX_DEPTH):
        children = (child for each in level for child in (each.values() if type(each) is dict else each))
        level = [child for child in children if type(child) in (dict, list)]
        if not level:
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
    """JSON on one line."""
    return json.dumps(value, ensure_ascii=False, allow_nan=False, default=_plain)


def _plain(value: Any) -> Any:
    """For what JSON does not know: NumPy's arrays and numbers, and otherwise the object's text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) < len(pairs):
        names = [name for name, _ in pairs]
        raise _RepeatedField(next(name for place, name in enumerate(names) if name in names[:place]))
    return document


def _skip(text: str, position: int) -> int:
    """The position of the next key, value or bracket."""
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _line_of(text: str, path: tuple[str | int, ...]) -> int:
    """The line of a field. It walks the text again, which is needed only to report an error."""
    position = _skip(text, 0)
    for step in path:
        is_object, count = text[position] == "{", 0
        position = _skip(text, position + 1)
        while text[position] not in "]}":
            key: str | int = count
            if is_object:
                key, position = _DECODER.raw_decode(text, position)
                position = _skip(text, position)
            if key == step:
                break
            _, value_end = _DECODER.raw_decode(text, position)
            position = _skip(text, value_end)
            count += 1
    return text.count("\n", 0, position) + 1


def _line_of_repeat(text: str) -> int | None:
    """The line on which an object first names a field for the second time."""
    open_objects: list[set[str]] = []
    for token in _BRACE_OR_STRING.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token["colon"]:
            if (name := json.loads(token["string"])) in open_objects[-1]:
                return text.count("\n", 0, token.start()) + 1
            open_objects[-1].add(name)
    return None
