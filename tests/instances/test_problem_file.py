import pytest

import instances
from formulations.network_design.statement import Arc, Demand, Module
from mipcallbacks.core.errors import InputError

from .reading import assert_refused_at_its_line, refusal, stated

TEXT = """{"problem": "network-design", "name": "a } in a [name",
 "nodes": [{"id": "Kraków", "x": -1.5}],
 "arcs": [
  {"tail": "Kraków", "head": 2, "fixed_cost": 7, "capacity": 1.5},
  {"tail": 2, "head": "c",
   "unit_cost": 0.25,
   "modules": [{"capacity": 10, "cost": 3},
               {"capacity": 4e1}]}],
 "demands": [
  {"source": "Kraków", "target": "c", "amount": 1.25}]}"""


def test_fields_and_their_defaults(tmp_path):
    statement = stated(tmp_path, TEXT)
    assert (statement.nodes, statement.link_kind) == (("Kraków", 2, "c"), "directed")
    assert statement.arcs == (
        Arc("Kraków", 2, 7, 1.5, 0, ()),
        Arc(2, "c", 0, 0, 0.25, (Module(10, 3), Module(40, 0))),
    )
    assert statement.demands == (Demand("Kraków", "c", 1.25),)


def test_settings_are_applied_recorded_and_blamed_on_no_line(tmp_path):
    assert stated(tmp_path, TEXT, links="undirected").link_kind == "undirected"
    reading = instances.read(tmp_path / "input", links="undirected").reading
    assert (reading.format, reading.settings) == ("json", {"links": "undirected"})
    with pytest.raises(InputError, match="did you mean 'smnd'") as caught:
        stated(tmp_path, TEXT, problem="smd")
    assert caught.value.line is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"target": "c"', '"target": "d"', "demand 1: unknown node 'd'"),
        ('"target": "c"', '"target": "2"', "did you mean 2?"),
        ('"tail": 2', '"tail": "2"', "the node '2' is written 2"),
        ('"tail": 2', '"tail": 2.5', "a string or an integer"),
        ('"tail": 2,', "", "arc 2: 'tail' is missing"),
        (', "amount": 1.25', "", "'amount' is missing"),
        ("0.25", "-0.25", "arc 2: 'unit_cost' must not be negative"),
        ("0.25", '"0.25"', "must be a number"),
        ("0.25", "true", "must be a number"),
        ("0.25", "NaN", "must be a number"),
        ("0.25", "1e999", "at most 1e+15"),
        ("0.25", "null", "leave it out for 0"),
        ("0.25", "0,25", "not valid JSON"),
        ("0.25", '0.25, "unit_cost": 1', "given twice"),
        ("0.25", '0.25, "\\u0075nit_cost": 1', "given twice"),
        ("4e1", "0", "arc 2, module 2: 'capacity' must be positive"),
        ('{"capacity": 4e1}', "40", "expected named fields"),
        ("unit_cost", "unitcost", "did you mean 'unit_cost'"),
        ('"demands"', '"demand"', "unknown field 'demand'"),
        ('{"problem"', '// a comment\n{"problem"', "not valid JSON"),
        ("1.25}]}", "1.25}]}}", "not valid JSON"),
        (TEXT, "[]", "a JSON object"),
    ],
)
def test_bad_input_gets_file_line_and_cause(tmp_path, old, new, cause):
    assert_refused_at_its_line(tmp_path, TEXT, old, new, cause)


def test_a_file_cut_short_anywhere(tmp_path, without_plugins):
    for end in range(1, len(TEXT)):
        error = refusal(tmp_path, TEXT[:end])
        assert "cut short" in error.cause
        assert error.line == TEXT[:end].count("\n") + 1
