"""SNDlib's model files, XML and solution format, and Canad."""

import re

import pytest

import instances
from formulations import NetworkDesign
from formulations.network_design.read import read_statement
from mipcallbacks import InputError
from mipcallbacks.cli.app import run

NATIVE = """?SNDlib native format; type: network; version: 1.0
NODES (
 a
 b
 c
)
LINKS (
 ab ( a b ) 0 0 0 5 ( 4 3 10 5 )
 cb ( c b ) 2 7 0 0 ( 4 1 )
 ac ( a c ) 0 0 0.5 0 ( 4 1 )
)
DEMANDS (
 d ( a b ) 1 6 1
)
ADMISSIBLE_PATHS (
 d (
  P0 ( ac cb )
 )
)
"""
CANAD = "MULTIGEN.DAT:\n 3 3 1\n 1 2 1 4 10 1 1\n 1 3 2 9 1 1 2\n 3 2 2 9 1 1 3\n 1 2 5\n"


def read(tmp_path, text, **settings):
    (tmp_path / "network").write_text(text)
    return instances.read(tmp_path / "network", **settings)


@pytest.mark.parametrize(
    ("model", "cost"),
    [
        ("D-B-M-N-C-A-N-N", 7 + 5),
        ("D-B-M-Y-C-A-N-N", 7 + 2 + 1 + 3),
        ("D-B-S-N-C-A-Y-N", 7 + 6),
        ("D-B-L-N-C-A-Y-N", 7 + 3),
        ("D-B-M-N-C-E-N-N", 7 + 2 + 1 + 3),
        ("U-U-M-N-C-A-N-U", 7 + 5 + 2 + 1),
        ("D-D-E-N-S-A-N-N", 7 + 5),
        ("D-B-E-N-C-E-N-N", None),
        ("D-B-M-N-C-E-Y-N", None),
    ],
)
def test_each_letter_counts(tmp_path, model, cost):
    solution = NetworkDesign(read(tmp_path, NATIVE, model=model)).solve()
    assert (solution.status, solution.objective) == (
        ("optimal", pytest.approx(cost)) if cost else ("infeasible", None)
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("D-B-M-N-I-A-N-N", "integer routing"),
        ("D-B-M-N-C-A-N-S", "shared protection"),
        ("D-B-M-N-S-A-N-U", "together with survivability"),
        ("D-B-M-N-C-E-N-N", "line 17: path P0: this is no simple path"),
        ("D-B-M", "not an SNDlib model code"),
        ("absent.txt", "cannot be read"),
    ],
)
def test_what_is_refused_is_named(tmp_path, model, words):
    with pytest.raises(InputError, match=words):
        NetworkDesign(read(tmp_path, NATIVE.replace("ac cb", "ac ab"), model=model))


def test_the_solution_format(tmp_path):
    read(tmp_path, NATIVE)
    assert (
        run(
            [
                "solve",
                str(tmp_path / "network"),
                "--set",
                "model=U-U-M-N-C-A-N-U",
                "--export",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    text = (tmp_path / "out").read_text()
    assert text.startswith("?SNDlib native format; type: solution; version: 1.0\n")
    assert "LINK-CONFIGURATIONS (\n  ab ( 10.0 1.0 )\n  cb ( 4.0 1.0 )\n  ac ( 4.0 2.0 )\n)" in text
    assert re.findall(r"ROUTINGS (\w+) \(\n  d \(\n    6.0 \( (.*) \)", text) == [
        ("NOS", "ab"),
        ("ab", "ac cb"),
        ("cb", "ab"),
        ("ac", "ab"),
    ]
    assert (
        run(["solve", str(tmp_path / "network"), "--problem", "smnd", "--export", str(tmp_path / "out")]) == 2
    )


def test_model_files(sndlib, tmp_path):
    for file in [*(sndlib / "models").glob("*-N.txt"), *(sndlib / "xml").glob("*-N.xml")]:
        assert NetworkDesign(read(tmp_path, NATIVE, model=str(file))).solve().reading.settings == {
            "model": file.stem
        }


def test_xml_equals_native(sndlib):
    for name in ("abilene", "atlanta", "di-yuan", "france", "pdh", "polska"):
        files, model = (sndlib / f"{name}.txt", sndlib / "xml" / f"{name}.xml"), "D-B-M-Y-C-E-Y-N"
        native, from_xml = (read_statement(instances.read(file, model=model)) for file in files)
        assert native == from_xml


def test_canad(tmp_path):
    assert NetworkDesign(read(tmp_path, CANAD)).solve().objective == pytest.approx(20)
    for old, new, words in [
        (" 3 1\n", " 1000000000 1\n", "promises"),
        ("3 2 2", "4 2 2", "line 5: arc 3: its tail"),
        ("2 5", "2 5,5", "line 6"),
    ]:
        with pytest.raises(InputError, match=words):
            read(tmp_path, CANAD.replace(old, new))


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("C/c33", 423848), ("R/r01.1", 74079), ("R/r04.1", 31730), ("R/r04.7", 68291.667), ("R/r01.7", None)],
)
def test_canad_optima(public_data, name, optimum):
    solution = NetworkDesign(instances.read(public_data("canad") / f"{name}.dow")).solve(threads=1)
    assert (solution.status, solution.objective) == (
        ("optimal", pytest.approx(optimum, rel=1e-4)) if optimum else ("infeasible", None)
    )
