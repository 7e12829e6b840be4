"""Lines that are read in bulk, and files that are read in pieces, give what the line parser gives."""

import gzip
import hashlib
import random
from math import inf

import highspy
import pytest

from instances.readers import models
from instances.readers.models.mps import parser, runs
from mipcallbacks import InputError
from mipcallbacks.data import formats, text
from tests.formulations.general_model.samples import MPS, changed

from .test_fuzz import damaged
from .test_models import plain


def random_mps(draw, size, blank=""):
    """In the columns of the fixed format. Its names hold ``blank``."""
    lines, rows = ["NAME", "ROWS", " N  cost"], [f"r{blank}{i}" for i in range(size)]

    def add(*fields):
        form = " {:2} {:8}  {:8}  {:>12}   {:8}  {:>12}"
        lines.append(form.format(*[*fields, *[""] * 4][:6]).rstrip())

    def add_pairs(name, names):
        while names:
            count = draw.choice([1, 2])
            add("", name, *(word for row in names[:count] for word in (row, draw.randint(-9, 9) / 2)))
            lines.extend(["* a comment", ""] if draw.random() < 0.05 else [])
            names = names[count:]

    for row in rows:
        add(draw.choice("EGL"), row)
    lines.append("COLUMNS")
    for j in range(size):
        if is_integer := draw.random() < 0.3:
            add("", "M", "'MARKER'", "", "'INTORG'")
        add_pairs(f"x{blank}{j}", draw.sample(["cost", *rows], 4))
        if is_integer:
            add("", "M", "'MARKER'", "", "'INTEND'")
    for section, names in {"RHS": ["cost", *rows], "RANGES": rows}.items():
        lines.append(section)
        add_pairs("v", draw.sample(names, size // 2))
    lines.append("BOUNDS")
    for j in range(size):
        kind = draw.choice(["LO", "UP", "FX", "FR", "MI", "BV", "UI"])
        add(kind, "b", f"x{blank}{j}", "" if kind in ("FR", "MI", "BV") else draw.randint(1, 9))
    return "\n".join([*lines, "ENDATA\n"])


def outcome(path):
    try:
        file = formats.read(path, {"mps": models.MPS}, {})
    except InputError as error:
        return str(error)
    return plain(file.model), file.row_names, file.notes


@pytest.mark.parametrize("blank", ["", " ", " é"])
def test_bulk_and_pieces_agree_with_the_line_parser(tmp_path, monkeypatch, blank):
    draw, path = random.Random(blank), tmp_path / "model.mps"
    for round_ in range(40):
        content = random_mps(draw, 8, blank)
        if round_ % 4 == 1:
            content = damaged(content, draw)
        elif round_ % 4:
            lines = content.splitlines(keepends=True)
            lines.insert(draw.randrange(len(lines)), draw.choice(lines))
            content = "".join(lines)
        path.write_text(content, encoding=draw.choice(["utf-8", "utf-16", "cp1252"]), newline="\r\n")
        monkeypatch.setattr(runs, "_SHORTEST_RUN", inf)
        monkeypatch.setattr(text, "_PIECE", 10**6)
        by_line = outcome(path)
        monkeypatch.setattr(runs, "_SHORTEST_RUN", 1)
        monkeypatch.setattr(text, "_PIECE", draw.choice([90, 400, 10**6]))
        assert outcome(path) == by_line


def test_a_long_file_is_read_in_bulk_and_as_highs_reads_it(tmp_path, monkeypatch):
    content, path = random_mps(random.Random(1), 3000).encode(), tmp_path / "model.mps"
    path.write_bytes(content)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.ensureRowwise()
    path.write_bytes(gzip.compress(content))
    counts, read = [], parser.MpsParser.read
    monkeypatch.setattr(parser.MpsParser, "read", lambda *given: (counts.append(len(given[1])), read(*given)))
    monkeypatch.delattr(formats, "read_text")
    with text.files_read() as digests:
        ours, theirs = formats.read(path, {"mps": models.MPS}, {}).model, highs.getLp()
    assert sum(counts) < 500
    assert digests == {path: hashlib.sha256(content).hexdigest()}
    assert ours.offset == theirs.offset_
    for own, other in [
        (ours.cost, theirs.col_cost_),
        (ours.lower, theirs.col_lower_),
        (ours.upper, theirs.col_upper_),
        (ours.rows.lower, theirs.row_lower_),
        (ours.rows.upper, theirs.row_upper_),
        (ours.rows.start, theirs.a_matrix_.start_),
        (ours.rows.index, theirs.a_matrix_.index_),
        (ours.rows.value, theirs.a_matrix_.value_),
    ]:
        assert own.tolist() == list(other)
    monkeypatch.undo()
    path.write_bytes(path.read_bytes()[:-500])
    assert "the gzip file is damaged or cut short" in outcome(path)


@pytest.mark.parametrize(("bound", "lower"), [("FR bnd open[a,1]", -inf), ("LO bnd open[a,1] 0.5", 0.5)])
def test_an_integer_may_have_any_lower_bound(write, bound, lower):
    (_, lowers, uppers, integer, *_), *_ = outcome(write(changed(MPS, "UP bnd open[a,1] 1", bound)))
    assert (lowers[0], uppers[0], integer[0]) == (lower, inf, True)
