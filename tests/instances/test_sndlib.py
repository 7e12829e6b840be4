import re

import pytest

import instances
from formulations.network_design.read import read_statement
from formulations.network_design.statement import Arc, Demand, Module
from mipcallbacks.core.errors import InputError

from .reading import assert_refused_at_its_line, refusal, stated

RING = instances.sample("ring").read_text(encoding="utf-8")


def test_the_default_model(tmp_path):
    statement = stated(tmp_path, RING)
    assert (len(statement.nodes), len(statement.arcs), len(statement.demands)) == (6, 8, 7)
    assert (statement.link_kind, statement.constant_cost) == ("bidirected", 12)
    assert statement.arcs[2] == Arc("Cedar", "Elm", 0, 5, 0.5, (Module(10, 23), Module(40, 69)), "L3")
    assert statement.demands[1] == Demand("Alder", "Cedar", 7.5, "D2")


def test_the_single_module_reading(tmp_path):
    statement = stated(tmp_path, RING, problem="smnd")
    assert (statement.link_kind, len(statement.arcs)) == ("directed", 16)
    assert statement.arcs[5] == Arc("Elm", "Cedar", 45, 5, 0.5, (Module(10, 23),), "L3")


@pytest.mark.parametrize(
    "text",
    [
        RING.partition("\n")[2],
        RING.replace(" ", "\t"),
        RING.replace(" ( ", "(").replace(" )", ")"),
        RING.replace("UNLIMITED", "4 # hops").replace("24.00", "2.4E+1"),
        RING.replace(" ( 0.00 2.00 )", "").replace("( 1.50 3.50 )", "( )"),
        RING.replace("NODES (", "META (\n  origin = (ours\n)\nNODES ("),
        RING + "ADMISSIBLE_PATHS (\n  D1 (\n    P1 ( L1 L2 L3 )\n  )\n)",
        RING + "ADMISSIBLE_PATHS ( )",
        RING[RING.index("LINKS (") :] + RING[RING.index("NODES (") : RING.index("LINKS (")],
    ],
    ids=["no header", "tabs", "tight", "numbers", "no places", "meta", "paths", "no paths", "nodes last"],
)
def test_other_spellings(tmp_path, text):
    assert stated(tmp_path, text) == stated(tmp_path, RING)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("L2 ( Birch", "L2 ( Beech", "link L2: unknown node 'Beech'"),
        ("D3 ( Birch Hazel", "D3 ( Birch Oak", "demand D3: unknown node 'Oak'"),
        ("L2 ( Birch", "L2 (", "target node is missing"),
        ("L2 (", "L1 (", "already used on line 16"),
        ("0.75 50.00", "-0.75 50.00", "routing cost must not be negative"),
        ("0.75 50.00", "50.00", "is missing"),
        ("0.75 50.00", "1 0.75 50.00", "expected '('"),
        ("40.00 63.00", "40.00", "module cost is missing"),
        ("40.00 63.00", "0 63.00", "must be positive"),
        ("1 24.00", "24.00", "a number is missing"),
        ("24.00", "-24", "must not be negative"),
        ("24.00", "24,5", "decimals with a point"),
        ("24.00", "nan", "must be a number"),
        ("24.00", "1e999", "at most 1e+15"),
        ("24.00 UNLIMITED", "24.00 UNLIMITED 3", "expected the end of the line"),
        ("LINKS (", "LINK (", "did you mean 'links'"),
        ("DEMANDS (", "LINKS (", "appears twice"),
        ("DEMANDS (", "DEMANDS ( ) D0 ( Alder Elm ) 1 5 UNLIMITED", "expected the end of the line"),
        ("type: network", "type: solution", "solution file"),
    ],
)
def test_bad_input_gets_file_line_and_cause(tmp_path, old, new, cause):
    assert_refused_at_its_line(tmp_path, RING, old, new, cause)


def test_a_section_left_open(tmp_path):
    assert "NODES, from line 5, is not closed" in refusal(tmp_path, RING.replace("\n)", "\n", 1)).cause


def test_a_file_cut_short_anywhere(tmp_path, without_plugins):
    for end in range(len(RING.rstrip())):
        error = refusal(tmp_path, RING[:end])
        assert error.line == RING[:end].rstrip().count("\n") + 1
        assert end < len("?SNDlib native format") or "cut short" in error.cause, RING[:end]


def test_a_missing_file_and_an_unknown_sample(tmp_path):
    with pytest.raises(InputError, match="absent: cannot be read"):
        instances.read(tmp_path / "absent")
    with pytest.raises(InputError, match="did you mean 'ring'"):
        instances.sample("rings")


def test_every_file_of_the_library(sndlib):
    files = sorted(sndlib.glob("*.txt"))
    assert files
    for file in files:
        text, statement = file.read_text(encoding="latin-1"), read_statement(instances.read(file))
        for name, found in (
            ("NODES", statement.nodes),
            ("LINKS", statement.arcs),
            ("DEMANDS", statement.demands),
        ):
            assert (
                len(found) == re.search(rf"^{name} \((.*?)^\)", text, re.M | re.S)[1].strip().count("\n") + 1
            )
