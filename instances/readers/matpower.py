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
"""The first columns of each table. A row may have more."""
_SOURCE, _ISOLATED = 3, 4
"""Types of bus. MATPOWER's reference buses are the substations."""
_KILOWATTS = {"kW": 1.0, "MW": 1000.0}
_FROM_KILOWATTS = re.compile(r"(mpc\.bus\(:,\[PD,?QD\]\))=\1/(1e\+?0?3|1000)")
_FROM_OHMS = re.compile(r"(mpc\.branch\(:,\[BR_R,?BR_X\]\))=\1/\(Vbase\^2/Sbase\)")
_BASES = {"Vbase=mpc.bus(1,BASE_KV)*1e3", "Sbase=mpc.baseMVA*1e6"}
_CHANGES_A_TABLE = re.compile(r"mpc(\.(bus|branch|gen)\b|=)")
_CURE = "give them with --set load_unit=kW|MW --set impedance_unit=ohm|pu"


def _units(text: str, script: matlab.Script, given: Record) -> tuple[str, str]:
    """Of the loads and of the impedances: as the user has set them, or else as the file tells."""
    load, impedance = _converted_units(script, given)
    for table, mentioned, unit, setting in (
        ("bus", "kW", load, "load_unit"),
        ("branch", "ohm", impedance, "impedance_unit"),
    ):
        comment = re.search(rf"^[ \t]*mpc\.{table}\s*=.*%.*\b{mentioned}", text, re.MULTILINE | re.IGNORECASE)
        if comment and unit != mentioned and setting not in given.values:
            cause = f"a comment speaks of {mentioned}, but no line converts them, so the units are unclear"
            raise InputError(f"{cause}; {_CURE}", given.file, text.count("\n", 0, comment.start()) + 1)
    load = given.choice("load_unit", _KILOWATTS, load)
    return load, given.choice("impedance_unit", ("ohm", "pu"), impedance)


def _converted_units(script: matlab.Script, given: Record) -> tuple[str, str]:
    """MATPOWER's own are MW and per unit. A file in others converts them in lines at its end."""
    load, impedance = "MW", "pu"
    has_usual_bases = {line.text for line in script.statements} >= _BASES
    are_both_given = {"load_unit", "impedance_unit"} <= given.values.keys()
    for line in script.statements:
        if _FROM_KILOWATTS.fullmatch(line.text) and load == "MW":
            load = "kW"
        elif _FROM_OHMS.fullmatch(line.text) and has_usual_bases and impedance == "pu":
            impedance = "ohm"
        elif _CHANGES_A_TABLE.match(line.text) and not are_both_given:
            cause = f"this line changes the data, and is not run, so the units cannot be told; {_CURE}"
            raise InputError(cause, given.file, line.number)
    return load, impedance


def _table(script: matlab.Script, name: str, file: str) -> list[Record]:
    """Its rows, with the numbers under the names in ``_COLUMNS``."""
    if name not in script.tables:
        raise InputError(f"the table mpc.{name} is missing; is the file cut short?", file)
    records, columns, width = [], _COLUMNS[name], 0
    for count, line in enumerate(script.tables[name], 1):
        words, label = line.text.replace(",", " ").split(), f"{name} row {count}"
        if count == 1:  # the first row sets the width for all
            width = max(len(words), len(columns))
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
            value = matlab.value_of(line.text.partition("=")[2])
            if value is None or not 0 < value < math.inf:
                raise InputError("mpc.baseMVA must be a positive number", file, line.number)
            return value
    raise InputError("mpc.baseMVA is missing", file)


def _bus(row: Record, column: str, known: dict[int, Record] | None = None) -> int:
    """The bus number in a column, which has to be one of ``known`` if those are given."""
    if (number := row.number(column)) != int(number):
        raise row.error(f"a bus number is whole, but {column} is {number:g}")
    if known is not None and number not in known:
        raise row.error(f"unknown bus {number:g}, which mpc.bus does not list")
    return int(number)


def _in_place_of(row: Record, values: dict[str, Any]) -> Record:
    """A record in our vocabulary, whose errors name the row that it was made from."""
    return Record(values, row.label, row.file, row.locate)


def _parse(text: str, file: str, **units: Any) -> Network:
    script = matlab.parse(text, file)
    rows = {name: _table(script, name, file) for name in _COLUMNS}
    load_unit, impedance_unit = _units(text, script, Record(units, "", file))
    buses: dict[int, Record] = {}
    for row in rows["bus"]:
        if (number := _bus(row, "id")) in buses:
            raise row.error(f"the bus {number} is listed twice")
        buses[number] = row
    if not (roots := [number for number, row in buses.items() if row.values["type"] == _SOURCE]):
        raise InputError("no bus has type 3, so there is no substation", file)
    nodes = _nodes(buses, rows["gen"], roots, load_unit)
    if impedance_unit == "pu":
        base = _base_power(script, file)
    else:
        base = rows["bus"][0].number("baseKV", positive=True) ** 2
    arcs = _arcs(rows["branch"], buses, nodes, base)
    note = f"loads in {load_unit}, impedances in {impedance_unit}; loss in kW{_left_out(rows)}"
    fields = {"problem": "tree-design", "root": roots, "links": "undirected", "description": note}
    return Network(list(nodes.values()), arcs, [], Record(fields, "", file))


def _nodes(
    buses: dict[int, Record], generators: list[Record], roots: list[int], load_unit: str
) -> dict[int, Record]:
    """The buses that are not isolated. A generator sets a substation's voltage, or else lowers the load."""
    nodes = {
        number: {
            "id": number,
            "load": row.values["Pd"] * _KILOWATTS[load_unit],
            "reactive_load": row.values["Qd"] * _KILOWATTS[load_unit],
        }
        for number, row in buses.items()
        if row.values["type"] != _ISOLATED
    }
    for row in generators:
        if (number := _bus(row, "bus", buses)) in roots:
            nodes[number]["voltage"] = row.number("Vg", positive=True)
        elif row.values["status"] > 0 and number in nodes:
            nodes[number]["load"] -= row.values["Pg"] * _KILOWATTS["MW"]
            nodes[number]["reactive_load"] -= row.values["Qg"] * _KILOWATTS["MW"]
    return {number: _in_place_of(buses[number], node) for number, node in nodes.items()}


def _arcs(
    branches: list[Record], buses: dict[int, Record], nodes: dict[int, Record], base: float
) -> list[Record]:
    """The branches between ``nodes``.

    ``base`` is the base power in MVA for impedances per unit, and the square of the voltage in kV for ohms.
    In either case a flow of S MVA loses r · S² / base MW, so ``loss`` · flow² is in kW for a flow in kVA.
    """
    arcs, divisor = [], _KILOWATTS["MW"] * base
    for count, row in enumerate(branches, 1):
        arc: dict[str, Any] = {"id": count, "tail": _bus(row, "from", buses), "head": _bus(row, "to", buses)}
        arc.update(loss=row.number("r") / divisor, reactance=row.values["x"] / divisor)
        if 0 < row.values["rateA"] < math.inf:
            arc["capacity"] = row.values["rateA"] * _KILOWATTS["MW"]
        if arc["tail"] in nodes and arc["head"] in nodes:
            arcs.append(_in_place_of(row, arc | {"closed": row.values["status"] > 0}))
    return arcs


def _left_out(rows: dict[str, list[Record]]) -> str:
    """The end of the description: what the case holds that the model ignores."""
    parts = {
        "shunts": any(row.values["Gs"] or row.values["Bs"] for row in rows["bus"]),
        "line charging": any(row.values["b"] for row in rows["branch"]),
        "taps": any(row.values["ratio"] not in (0, 1) or row.values["angle"] for row in rows["branch"]),
    }
    names = [name for name, is_there in parts.items() if is_there]
    return f"; left out: {', '.join(names)}" if names else ""


_MARK = re.compile(r"^[ \t]*(function\s+mpc\s*=|mpc\.(bus|baseMVA)\s*=)", re.MULTILINE)
FORMAT = Format(
    "MATPOWER case", lambda text: bool(_MARK.search(text)), _parse, ("load_unit", "impedance_unit")
)
