"""A MATPOWER case as a feeder to reconfigure. Loads and losses come out in kW."""

import math
import re
from typing import Any

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record

from . import matlab

_COLUMNS = {
    "bus": ("id", "type", "Pd", "Qd", "Gs", "Bs", "area", "Vm", "Va", "baseKV"),
    "gen": ("bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status"),
    "branch": ("from", "to", "r", "x", "b", "rateA", "rateB", "rateC", "ratio", "angle", "status"),
}
_SOURCE, _ISOLATED = 3, 4
_KILOWATTS = {"kW": 1.0, "MW": 1000.0}
_FROM_KILOWATTS = re.compile(r"(mpc\.bus\(:,\[PD,?QD\]\))=\1/(1e\+?0?3|1000)")
_FROM_OHMS = re.compile(r"(mpc\.branch\(:,\[BR_R,?BR_X\]\))=\1/\(Vbase\^2/Sbase\)")
_BASES = {"Vbase=mpc.bus(1,BASE_KV)*1e3", "Sbase=mpc.baseMVA*1e6"}
_CURE = "give them with --set load_unit=kW|MW --set impedance_unit=ohm|pu"


def _units(text: str, script: matlab.Script, given: Record) -> tuple[str, str]:
    """MATPOWER's own are MW and per unit. A file in others converts them in lines at its end."""
    load, impedance, lines = "MW", "pu", {line.text for line in script.statements}
    is_told = {"load_unit", "impedance_unit"} <= given.values.keys()
    for line in script.statements:
        if _FROM_KILOWATTS.fullmatch(line.text) and load == "MW":
            load = "kW"
        elif _FROM_OHMS.fullmatch(line.text) and lines >= _BASES and impedance == "pu":
            impedance = "ohm"
        elif re.match(r"mpc(\.(bus|branch|gen)\b|=)", line.text) and not is_told:
            cause = f"this line changes the data, and is not run, so the units cannot be told; {_CURE}"
            raise InputError(cause, given.file, line.number)
    for table, words, unit, name in (
        ("bus", "kW", load, "load_unit"),
        ("branch", "ohm", impedance, "impedance_unit"),
    ):
        hint = re.search(rf"^[ \t]*mpc\.{table}\s*=.*%.*\b{words}", text, re.MULTILINE | re.IGNORECASE)
        if hint and unit != words and name not in given.values:
            cause = (
                f"a comment speaks of {words}, but no line converts them, so the units are unclear; {_CURE}"
            )
            raise InputError(cause, given.file, text.count("\n", 0, hint.start()) + 1)
    return given.choice("load_unit", _KILOWATTS, load), given.choice(
        "impedance_unit", ("ohm", "pu"), impedance
    )


def _table(script: matlab.Script, name: str, file: str) -> list[Record]:
    if name not in script.tables:
        raise InputError(f"the table mpc.{name} is missing; is the file cut short?", file)
    records, columns, width = [], _COLUMNS[name], 0
    for count, line in enumerate(script.tables[name], 1):
        words, label = line.text.replace(",", " ").split(), f"{name} row {count}"
        width = width or max(len(words), len(columns))
        if len(words) != width:
            raise InputError(
                f"{label} has {len(words)} columns, where {width} are expected", file, line.number
            )
        values = {column: matlab.value_of(word) for column, word in zip(columns, words, strict=False)}
        for (column, value), word in zip(values.items(), words, strict=False):
            if value is None or math.isnan(value):
                raise InputError(f"{label}: {column} must be a number, not {word!r}", file, line.number)
        records.append(Record(values, label, file, lambda _, number=line.number: number))  # type: ignore[misc]
    return records


def _base_power(script: matlab.Script, file: str) -> float:
    for line in script.statements:
        if line.text.startswith("mpc.baseMVA="):
            if not 0 < (value := matlab.value_of(line.text.partition("=")[2]) or 0) < math.inf:
                raise InputError("mpc.baseMVA must be a positive number", file, line.number)
            return value
    raise InputError("mpc.baseMVA is missing", file)


def _bus(row: Record, column: str, known: dict[int, Record] | None = None) -> int:
    if (number := row.number(column)) != int(number):
        raise row.error(f"a bus number is whole, but {column} is {number:g}")
    if known is not None and number not in known:
        raise row.error(f"unknown bus {number:g}, which mpc.bus does not list")
    return int(number)


def _as(row: Record, values: dict[str, Any]) -> Record:
    return Record(values, row.label, row.file, row.locate)


def _parse(text: str, file: str, **settings: Any) -> Network:
    script = matlab.parse(text, file)
    rows = {name: _table(script, name, file) for name in _COLUMNS}
    load_unit, impedance_unit = _units(text, script, Record(settings, "", file))
    buses: dict[int, Record] = {}
    for row in rows["bus"]:
        if buses.setdefault(_bus(row, "id"), row) is not row:
            raise row.error(f"the bus {_bus(row, 'id')} is listed twice")
    if not (roots := [number for number, row in buses.items() if row.values["type"] == _SOURCE]):
        raise InputError("no bus has type 3, so there is no substation", file)

    nodes = {
        number: {
            "id": number,
            "load": row.values["Pd"] * _KILOWATTS[load_unit],
            "reactive_load": row.values["Qd"] * _KILOWATTS[load_unit],
        }
        for number, row in buses.items()
        if row.values["type"] != _ISOLATED
    }
    for row in rows["gen"]:
        if (number := _bus(row, "bus", buses)) in roots:
            nodes[number]["voltage"] = row.number("Vg", positive=True)
        elif row.values["status"] > 0 and number in nodes:
            nodes[number]["load"] -= row.values["Pg"] * _KILOWATTS["MW"]
            nodes[number]["reactive_load"] -= row.values["Qg"] * _KILOWATTS["MW"]

    base = (
        _base_power(script, file)
        if impedance_unit == "pu"
        else rows["bus"][0].number("baseKV", positive=True) ** 2
    )
    arcs = []
    for count, row in enumerate(rows["branch"], 1):
        arc: dict[str, Any] = {"id": count, "tail": _bus(row, "from", buses), "head": _bus(row, "to", buses)}
        arc.update(loss=row.number("r") / (1000 * base), reactance=row.values["x"] / (1000 * base))
        if 0 < row.values["rateA"] < math.inf:
            arc["capacity"] = row.values["rateA"] * _KILOWATTS["MW"]
        if arc["tail"] in nodes and arc["head"] in nodes:
            arcs.append(_as(row, arc | {"closed": row.values["status"] > 0}))

    note = f"loads in {load_unit}, impedances in {impedance_unit}; loss in kW{_left_out(rows)}"
    fields = {"problem": "tree-design", "root": roots, "links": "undirected", "description": note}
    return Network(
        [_as(buses[number], node) for number, node in nodes.items()], arcs, [], Record(fields, "", file)
    )


def _left_out(rows: dict[str, list[Record]]) -> str:
    parts = {
        "shunts": any(row.values["Gs"] or row.values["Bs"] for row in rows["bus"]),
        "line charging": any(row.values["b"] for row in rows["branch"]),
        "taps": any(row.values["ratio"] not in (0, 1) or row.values["angle"] for row in rows["branch"]),
    }
    names = [name for name, is_there in parts.items() if is_there]
    return f"; left out: {', '.join(names)}" * bool(names)


_MARK = re.compile(r"^[ \t]*(function\s+mpc\s*=|mpc\.(bus|baseMVA)\s*=)", re.MULTILINE)
FORMAT = Format(
    "MATPOWER case", lambda text: bool(_MARK.search(text)), _parse, ("load_unit", "impedance_unit")
)
