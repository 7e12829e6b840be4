from math import inf

import pytest

from instances.readers import models
from mipcallbacks import InputError
from mipcallbacks.data import formats
from tests.formulations.general_model.samples import LP, MPS, changed

GUROBIS = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n" + LP


@pytest.fixture
def read(write):
    return lambda text: formats.read(write(text, "model.txt"), {"lp": models.LP, "mps": models.MPS}, {})


def plain(model):
    rows = [(dict(zip(index, value, strict=True)), *sides) for index, value, *sides in model.rows]
    arrays = (model.lower, model.upper, model.integer, model.cost)
    return [model.names, *(each.tolist() for each in arrays), rows, model.offset, model.maximise]


@pytest.mark.parametrize(
    "text",
    [
        MPS,
        MPS.replace("\n ", "\n\t"),
        MPS.replace(" rhs", "").replace(" bnd", ""),
        MPS.replace("\n ", "\n"),
        changed(MPS, "OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
        "*SENSE:Maximize\n" + changed(MPS, "OBJSENSE\n    MAX\n", ""),
        changed(MPS, "ROWS\n", "OBJNAME profit\nROWS\n N other\n"),
        changed(MPS, " G balance", "LAZYCONS 3\n G balance"),
        changed(MPS, " UP bnd open[a,1] 1\n", ""),
        changed(MPS, " FR bnd stock", " MI bnd stock\n UP bnd stock 1e30"),
        "\\* a\n title *\\\n" + changed(LP, "Subject To", "s.t."),
        changed(LP, "Maximize\n", "MAX"),
        changed(LP, "+ 5 ax", "+ 30 + 2ax\n + 3e0 ax - 30"),
        changed(LP, "ax + bx <= 6", "ax + 2 bx + 1 - bx =< 7"),
        changed(LP, "ax + bx <= 6", "6 >= ax + bx"),
        changed(LP, "stock free", "-Infinity <= stock <= +inf\n open[a,1] free"),
        changed(LP, " balance:", "Lazy Constraints 2\n st:"),
        changed(LP, "End", "Generals\nSemi-Continuous\nEnd"),
    ],
    ids=lambda text: "",
)
def test_spellings_of_one_model(read, text):
    assert plain(read(text).model) == plain(read(LP).model)


@pytest.mark.parametrize("name", ["gen", "end", "e1", "max", "bounds", "Köln", "x[New-York]", "a/b", "v0"])
def test_awkward_names(read, name):
    model = read(LP.replace("open[b,1]", name).replace(f"open[a,1] {name}", f"open[a,1]\n {name}")).model
    assert model.names[1] == name
    assert plain(model)[1:] == plain(read(LP).model)[1:]


def test_ranges(read):
    text = changed(MPS, "BOUNDS", "RANGES\n r room_a -3 town_y -1\n r balance 2\nBOUNDS")
    rows = read(text).model.rows
    assert (rows.lower.tolist(), rows.upper.tolist()) == ([-3, -inf, -inf, 3, -10], [0, 0, 6, 4, -8])
    rows = read(changed(LP, "ay + by = 4", "-3 <= ay + by <= 4")).model.rows
    assert (rows.lower[3], rows.upper[4]) == (-3, 4)


def test_a_bound_makes_a_marked_variable_general(read):
    model = read(changed(MPS, "UP bnd open[a,1] 1", "LO bnd open[a,1] -2\n UI bnd ax 9")).model
    assert (model.lower[0], model.upper[0], model.upper[2], model.integer[2]) == (-2, inf, 9, True)


def test_the_fixed_format_allows_blanks_in_names(read):
    file = read(
        "NAME\nROWS\n N  cost\n G  row 1\nCOLUMNS\n"
        "    my x      cost               2.0   row 1              1.0\n"
        "RHS\n              row 1              3.0\nENDATA\n"
    )
    assert (file.model.names, file.row_names, file.model.rows.lower[0]) == (["my x"], ["row 1"], 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (changed(MPS, " L room_a", " N other\n L room_a"), "other N rows left out: 1"),
        (changed(MPS, " UP bnd open[a,1] 1\n", ""), "taken as binary: 1"),
        (changed(MPS, "ay town_y 1", "ay town_y 1e-13"), "count as 0"),
        (changed(LP, "ay + by", "1e-13 ay + by"), "count as 0"),
        (changed(LP, "stock free", "stok free"), "such as 'stok'"),
    ],
    ids=lambda text: "",
)
def test_conventions_are_noted(read, text, words):
    assert words in " ".join(read(text).notes)


@pytest.mark.parametrize(
    ("text", "old", "new", "line", "words"),
    [
        (MPS, "ay town_y 1", "ay town_z 1", 19, "unknown row 'town_z'"),
        (MPS, "ay town_y 1", "ay town_y 1,5", 19, "decimals with a point"),
        (MPS, "ay town_y 1", "ay town_y nan", 19, "expected a number"),
        (MPS, "ay town_y 1", "ay town_y 1e18", 19, "at most 1e+15"),
        (MPS, "ay town_y 1", "ay town_y", 19, "pairs of row and number"),
        (MPS, "ay town_y 1", "ay room_a 1", 19, "two entries"),
        (MPS, "bx town_x 1", "ax town_y 1", 21, "stand together"),
        (MPS, " M2 'MARKER' 'INTEND'\n", "", 24, "no 'INTEND'"),
        (MPS, " rhs town_y", " other town_y", 27, "second vector"),
        (MPS, "town_y 4", "town_y 1e30", 27, "counts as infinite"),
        (MPS, "FR bnd stock", "FR bnd stok", 31, "unknown variable 'stok'"),
        (MPS, "FR bnd stock", "UP bnd stock -1", 31, "solvers disagree"),
        (MPS, "FR bnd stock", "SC bnd stock 4", 31, "semi-integer variables, such as 'stock'"),
        (MPS, "N profit", "N profit 2 1 0 0", 5, "several objectives"),
        (MPS, "ENDATA", "GENCONS\nENDATA", 32, "general constraints"),
        (MPS, "ENDATA", "CSECTION\nENDATA", 32, "'CSECTION'"),
        (MPS, "ENDATA", "QMATRIX\n ax ay 1\nENDATA", 33, "both halves"),
        (MPS, "ENDATA", "QUADOBJ\n ax ay 1\n ay ax 1\nENDATA", 34, "one half"),
        (MPS, "ENDATA", "INDICATORS\n IF town_x ay 1\nENDATA", 33, "must be binary"),
        (MPS, "ENDATA", "ENDATA\nNAME second", 33, "after ENDATA"),
        (LP, "5 ax", "5,5 ax", 3, "decimals with a point"),
        (LP, "+ 100", "+ [ ax ^ 2 ]", 3, "/ 2"),
        (LP, "Maximize", "Maximize multi-objectives", 2, "several objectives"),
        (LP, "Subject To", "Subject Too", 4, "or Subject To"),
        (LP, "ax + bx", "ax bx", 7, "'bx <= 6'"),
        (LP, "ax + bx", "ax * bx", 7, "'* bx <= 6'"),
        (LP, "bx <= 6", "bx <= 6 ay", 7, "the row to end"),
        (LP, "bx <= 6", "bx <= ay", 7, "then a number"),
        (LP, "ax + bx <= 6", "open[a,1] = 1 <-> ax <= 6", 7, "only ->"),
        (LP, "ax + bx <= 6", "ay = 1 -> ax <= 6", 7, "must be binary"),
        (GUROBIS, "ay + by", "ay + by-1", 9, "'by-1' is a name to Gurobi"),
        (GUROBIS, "ay + by", "ay + 2by", 9, "'2by' is a name to Gurobi"),
        (LP, "Binaries", "Binarys", 12, "'Binarys'"),
        (LP, "End", "Generls\n ax\nEnd", 14, "'Generls'"),
        (LP, "End", "Semi-Continuous\n ax\nEnd", 15, "such as 'ax'"),
        (LP, "End", "General Constraints\n g: ax = MAX ( ay , by )\nEnd", 14, "general constraints"),
        (LP, "End", "End\n ax <= 1", 15, "after End"),
    ],
    ids=lambda value: "" if value in (LP, MPS, GUROBIS) else str(value)[:20],
)
def test_faults_get_their_line_and_cause(read, text, old, new, line, words):
    with pytest.raises(InputError) as caught:
        read(changed(text, old, new))
    assert words in caught.value.cause
    assert caught.value.line == line


def test_priorities_after_the_end_are_named_and_left_out(read):
    file = read(changed(MPS, "ENDATA", "ENDATA\nIMPORTANCES\nax           2\n"))
    assert plain(file.model) == plain(read(MPS).model)
    assert any("branching priorities" in note for note in file.notes)


@pytest.mark.parametrize("text", [LP, MPS], ids=["lp", "mps"])
def test_no_part_of_a_file_passes_for_the_whole(read, text):
    for length in range(70, len(text) - 1, 7):
        with pytest.raises(InputError, match="cut short"):
            read(text[:length])
