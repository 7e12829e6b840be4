import gzip
import sys

import pytest

import instances
import mipcallbacks as mc
from formulations import NetworkDesign, TreeDesign
from formulations.network_design.read import read_statement
from mipcallbacks.data import text

CLEAN = "tail,head,unit_cost,module_capacity,module_cost\nZürich,2,0.5,1500,3\n2,c,,2000.25,4\n"
DEMANDS = "source,target,amount\nZürich,c,7\n"


def read(tmp_path, content, **settings):
    (tmp_path / "arcs.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "demands.csv").write_text(DEMANDS, encoding="utf-8")
    return instances.read(tmp_path / "arcs.csv", **settings)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("ü", "u\u0308"),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace(",", "\t").replace("2000", "2 000"),
        CLEAN.replace("1500", '"1,500"').replace(",", ", ", 3),
        "Links, spring plan,,\n\n" + CLEAN.replace("\n", "\n,,,,\n"),
        "sep=,\n" + CLEAN.replace("tail,head,unit_cost", "From,TO,Unit Cost"),
        CLEAN.replace("\n", ",\n"),
    ],
    ids=range(11),
)
def test_a_table_as_people_have_it(tmp_path, content):
    expected = read_statement(read(tmp_path, CLEAN))
    assert (expected.arcs[1].tail, expected.arcs[1].modules, len(expected.demands)) == (2, ((2000.25, 4),), 1)
    assert read_statement(read(tmp_path, content)) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("tail;head;capacity\nZürich;c;1,500\n", "line 2: '1,500' could mean 1500 or 1.5"),
        ("tail;head;capacity;unit_cost\nZürich;c;1,5;2.5\n", "mixes decimal marks"),
        (CLEAN.replace("0.5", "0,5"), "line 2: a value has no heading above it; is it a decimal comma"),
        (CLEAN.replace("unit_cost", "unit_cots"), "did you mean 'unit_cost'"),
        (CLEAN.replace("tail", "tial"), "is 'tial' misspelt"),
        (CLEAN.replace("unit_cost", "Head"), "two columns"),
        (CLEAN[:-8], "line 3: the row has 4 cells"),
        (CLEAN.replace("0.5", "n/a"), "line 2: arc 1: 'unit_cost' must be a number"),
        (DEMANDS, "these are demands"),
        (gzip.compress(CLEAN.encode())[:-9], "gzip file is damaged"),
        (b"PK\x03\x04rest", "Excel workbook"),
        ('{"arcs": ' + "[" * 60 + "]" * 60 + "}", "the limit is 50"),
    ],
    ids=range(12),
)
def test_what_is_unclear_is_named(tmp_path, content, words):
    with pytest.raises(mc.InputError, match=words):
        read_statement(read(tmp_path, content))


def test_the_decimal_mark_can_be_named(tmp_path):
    assert (
        read(tmp_path, "tail;head;capacity\nZürich;c;1,500\n", decimal=",").arcs[0].number("capacity") == 1.5
    )


def test_gzip_is_unpacked_only_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(mc.InputError, match="larger than the limit"):
        read(tmp_path, gzip.compress(b" " * 2**22))


def test_frames_in_and_out(tmp_path, monkeypatch):
    pandas = pytest.importorskip("pandas")
    arcs = pandas.DataFrame(
        {"From": [0, 0, 1], "To": [1, 2, 2], "Fixed Cost": [1, 5, None], "unit_cost": 1.0}
    )
    nodes = pandas.DataFrame({"id": [1, 2], "load": [1, 2]}).set_index("id")
    solution = TreeDesign(arcs, nodes=nodes, root=0).solve()
    assert solution.to_frames()["arcs"][["tail", "head", "flow"]].values.tolist() == [[0, 1, 3], [1, 2, 2]]
    assert sorted(solution.to_networkx().edges(data="flow")) == [(0, 1, 3), (1, 2, 2)]
    assert (
        NetworkDesign(read(tmp_path, CLEAN), demands=pandas.DataFrame([{"from": 2, "to": "c", "amount": 1}]))
        .solve()
        .cost
        == 4
    )
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(mc.SolverError, match="pip install pandas"):
        solution.to_frames()


def test_a_missing_table_of_demands_is_not_an_empty_problem(tmp_path):
    pandas = pytest.importorskip("pandas")
    read(tmp_path, CLEAN)
    (tmp_path / "links.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "arcs.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    for source in (instances.read(tmp_path / "links.csv"), pandas.DataFrame({"tail": [0], "head": [1]})):
        with pytest.raises(mc.InputError, match="there are no demands"):
            NetworkDesign(source)
        assert NetworkDesign(source, demands=[]).solve().objective == 0
    assert len(instances.read(tmp_path / "arcs.csv.gz").demands) == 1


def test_a_frame_is_read_as_its_file_would_be():
    pandas = pytest.importorskip("pandas")
    modules = '[{"capacity": 10, "cost": 3}]'
    arcs = pandas.DataFrame({"id": [7, None], "tail": [0, 1], "head": [1, 2], "modules": modules})
    solution = NetworkDesign(arcs.set_index("tail", drop=False), demands=[(0, 2, 12)]).solve()
    assert (solution.objective, [arc.id for arc in solution.arcs]) == (12, [7, None])
    with pytest.raises(mc.InputError, match="two columns of the arcs stand for 'tail'"):
        NetworkDesign(arcs.assign(From=5), demands=[])
