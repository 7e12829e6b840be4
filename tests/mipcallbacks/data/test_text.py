import os
import stat

import pytest

from mipcallbacks.core.errors import InputError
from mipcallbacks.data import text
from mipcallbacks.data.text import read_text, require_writable, write_text

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes, links and pipes")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(file, encoding, end):
    file.write_bytes(f"Köln{end}Kraków".encode(encoding))
    assert read_text(file) == "Köln\nKraków"


@pytest.mark.parametrize(
    "data",
    ["one\ntwo".encode("utf-16")[:-1], "one\ntwö".encode("utf-8-sig")[:-1], b"one\nt\0o", b"one\n\x81"],
)
def test_broken_text_gets_its_line(file, data):
    file.write_bytes(data)
    with pytest.raises(InputError, match="line 2: this is not text"):
        read_text(file)


def test_a_file_over_the_limit(file, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 3)
    file.write_text("four")
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(file)


def test_writing_replaces_the_file_and_leaves_nothing_else(file):
    require_writable(file)
    assert not list(file.parent.iterdir())
    write_text(file, "a longer text")
    write_text(file, "Köln")
    assert (read_text(file), list(file.parent.iterdir())) == ("Köln", [file])


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(28, "No space"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_keeps_the_old_file(file, monkeypatch, step, failure, raised):
    def fail(*_):
        raise failure

    file.write_text("old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(raised):
        write_text(file, "new")
    assert (file.read_text(), list(file.parent.iterdir())) == ("old", [file])


@pytest.mark.parametrize("name", [".", "absent/file", "file/below", "long" * 100], ids=lambda name: name[:12])
@pytest.mark.parametrize("write", [require_writable, lambda path: write_text(path, "")])
def test_a_place_that_cannot_be_written(file, name, write):
    file.touch()
    with pytest.raises(InputError, match="cannot be written"):
        write(file.parent / name)


@posix_only
def test_a_link_stays_a_link_and_a_private_file_private(file):
    file.touch(0o600)
    link = file.with_name("link")
    link.symlink_to(file)
    write_text(link, "new")
    assert (link.is_symlink(), file.read_text(), stat.S_IMODE(file.stat().st_mode)) == (True, "new", 0o600)


@posix_only
def test_a_pipe_is_written_to(file):
    os.mkfifo(file)
    with open(os.open(file, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_text(file, "new")
        assert reader.read() == b"new"
