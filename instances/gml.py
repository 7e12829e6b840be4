"""GML, as the Topology Zoo publishes it: with parallel edges and repeated labels."""

import html
import re
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.text import MAX_DEPTH

from .topology import Entry, network_of

_TOKEN = re.compile(r'#.*|"[^"]*"?|[][\n]|[^][\s"]+')
_KEY = re.compile(r"[A-Za-z_]\w*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?INF|NAN", re.ASCII)
_LISTS = ("graph", "node", "edge", "modules", "demands")


def _tree(text: str, file: str) -> dict[str, Any]:
    stack, key, line = [Entry({}, 1)], None, 1
    for match in _TOKEN.finditer(text):
        if (token := match[0]) == "\n" or token[0] == "#":
            line += token == "\n"
        elif key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None:
            raise InputError(f"expected a name but found {token[:40]!r}", file, line)
        else:
            value, values = (
                Entry({}, line) if token == "[" else _value(token, key, file, line),
                stack[-1].values,
            )
            if key in _LISTS:
                values.setdefault(key, []).append(value)
            elif key in values and len(stack) > 1:
                before = values[key]
                values[key] = (*before, value) if type(before) is tuple else (before, value)
            else:
                values[key] = value
            stack += [value] if isinstance(value, Entry) else []
            key, line = None, line + token.count("\n")
            if len(stack) > MAX_DEPTH:
                raise InputError(f"the lists are nested deeper than the limit of {MAX_DEPTH}", file, line)
    if len(stack) > 1 or key is not None:
        raise InputError(
            f"the file is cut short: the list from line {stack[-1].line} is not closed", file, line
        )
    return stack[0].values


def _value(token: str, key: str, file: str, line: int) -> Any:
    if token[0] == '"':
        if len(token) == 1 or token[-1] != '"':
            raise InputError("the file is cut short, or a quotation mark is missing", file, line)
        return html.unescape(token[1:-1])
    if not _NUMBER.fullmatch(token):
        hint = "; write decimals with a point" * ("," in token)
        raise InputError(
            f"{key!r} needs a number, a quoted text or a list, not {token[:40]!r}{hint}", file, line
        )
    return int(token) if token.lstrip("+-").isdigit() and len(token) < 19 else float(token)


def _plain(value: Any) -> Any:
    if isinstance(value, Entry):
        return {name: _plain(each) for name, each in value.values.items()}
    if isinstance(value, list):  # networkx marks a list of one
        return [_plain(each) for each in value if each != "_networkx_list_start"]
    return value


def _parse(text: str, file: str) -> Network:
    graphs = _tree(text, file).get("graph", [])
    if len(graphs) != 1 or not isinstance(graph := graphs[0], Entry):
        raise InputError(f"expected one 'graph [ ... ]', but found {len(graphs)}", file, 1)
    nodes, edges = (graph.values.pop(kind, []) for kind in ("node", "edge"))
    if not all(isinstance(each, Entry) for each in (*nodes, *edges)):
        raise InputError("each node and edge must be a list in [ ]", file, graph.line)
    is_directed = graph.values.pop("directed", 0) == 1
    nodes, edges = ([Entry(_plain(each), each.line) for each in kind] for kind in (nodes, edges))
    return network_of(file, Entry(_plain(graph), graph.line), nodes, edges, is_directed)


_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
FORMAT = Format("GML", lambda text: bool(_START.search(text[:4000])), _parse)
