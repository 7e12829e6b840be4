"""GML, as the Topology Zoo publishes it: with parallel edges and repeated labels."""

import html
import re
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.text import MAX_DEPTH

from .common import NUMBER, QUOTED_LENGTH, GraphEntry, comma_hint, network_of_graph, opens_with

_TOKEN = re.compile(r'#.*|"[^"]*"?|[][\n]|[^][\s"]+')
_KEY = re.compile(r"[A-Za-z_]\w*")
_NUMBER = re.compile(NUMBER.pattern + r"|[+-]?INF|NAN", re.ASCII)
_LISTS = ("graph", "node", "edge", "modules", "demands")
"""Keys that always give a list. Any other gives a tuple if it is repeated."""
_LONGEST_INTEGER = 18
"""In characters. A longer one may not fit 64 bits, and is read as a float."""


def _tree(text: str, file: str) -> dict[str, Any]:
    """The keys at the top of the file with their values, in which each ``[ ... ]`` is a ``GraphEntry``."""
    open_lists, key, line = [GraphEntry({}, 1)], None, 1
    for match in _TOKEN.finditer(text):
        token, is_nested = match[0], len(open_lists) > 1
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif key is not None:
            value = GraphEntry({}, line) if token == "[" else _value(token, key, file, line)
            _store(open_lists[-1].values, key, value, keeps_repeats=is_nested)
            if isinstance(value, GraphEntry):
                open_lists.append(value)
            key = None
            line += token.count("\n")
            if len(open_lists) > MAX_DEPTH:
                raise InputError(f"the lists are nested deeper than the limit of {MAX_DEPTH}", file, line)
        elif token == "]" and is_nested:
            open_lists.pop()
        elif _KEY.fullmatch(token):
            key = token
        else:
            raise InputError(f"expected a name but found {token[:QUOTED_LENGTH]!r}", file, line)
    if len(open_lists) > 1 or key is not None:
        cause = f"the file is cut short: the list from line {open_lists[-1].line} is not closed"
        raise InputError(cause, file, line)
    return open_lists[0].values


def _store(values: dict[str, Any], key: str, value: Any, *, keeps_repeats: bool) -> None:
    if key in _LISTS:
        values.setdefault(key, []).append(value)
    elif key in values and keeps_repeats:
        before = values[key]
        values[key] = (*before, value) if type(before) is tuple else (before, value)
    else:
        values[key] = value


def _value(token: str, key: str, file: str, line: int) -> Any:
    if token[0] == '"':
        if len(token) == 1 or token[-1] != '"':
            raise InputError("the file is cut short, or a quotation mark is missing", file, line)
        return html.unescape(token[1:-1])
    if not _NUMBER.fullmatch(token):
        found = f"{token[:QUOTED_LENGTH]!r}{comma_hint(token)}"
        raise InputError(f"{key!r} needs a number, a quoted text or a list, not {found}", file, line)
    return int(token) if token.lstrip("+-").isdigit() and len(token) <= _LONGEST_INTEGER else float(token)


def _plain(value: Any) -> Any:
    """With a dict for each entry in it."""
    if isinstance(value, GraphEntry):
        return {name: _plain(each) for name, each in value.values.items()}
    if isinstance(value, list):  # networkx marks a list of one
        return [_plain(each) for each in value if each != "_networkx_list_start"]
    return value


def _parse(text: str, file: str) -> Network:
    graphs = _tree(text, file).get("graph", [])
    if len(graphs) != 1 or not isinstance(graph := graphs[0], GraphEntry):
        raise InputError(f"expected one 'graph [ ... ]', but found {len(graphs)}", file, 1)
    nodes, edges = (graph.values.pop(kind, []) for kind in ("node", "edge"))
    if not all(isinstance(each, GraphEntry) for each in (*nodes, *edges)):
        raise InputError("each node and edge must be a list in [ ]", file, graph.line)
    is_directed = graph.values.pop("directed", 0) == 1
    nodes, edges = ([GraphEntry(_plain(each), each.line) for each in kind] for kind in (nodes, edges))
    return network_of_graph(file, GraphEntry(_plain(graph), graph.line), nodes, edges, is_directed)


_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
FORMAT = Format("GML", opens_with(_START), _parse)
