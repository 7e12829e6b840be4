import errno
import os
import runpy
import sys
from types import SimpleNamespace

import numba
import pytest
from numba.core import caching

from mipcallbacks.cli import terminal
from mipcallbacks.jit import compiled
from mipcallbacks.jit.cache import IS_USABLE

MODULE = """
from typing import NamedTuple
from mipcallbacks.jit.compiled import kernel
{name} = NamedTuple("{name}", [("size", float)])
@kernel
def doubled(pair):
    return 2 * pair.size
answer = doubled({name}(2.0))
"""


@pytest.mark.skipif(not IS_USABLE, reason="this numba gets the stock cache")
def test_a_cache_that_names_a_removed_class_is_rebuilt(tmp_path):
    for name in ("Before", "After"):
        (tmp_path / "upgraded.py").write_text(MODULE.format(name=name))
        assert runpy.run_path(str(tmp_path / "upgraded.py"), run_name="upgraded")["answer"] == 4
        assert "upgraded" not in sys.modules


SCALED = """
from mipcallbacks.jit.compiled import kernel
@kernel
def scaled(size):
    return {factor} * size
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiled, "caches", {})
    (path := tmp_path / "scaled.py").write_text(SCALED.format(factor=2))
    return path


def run_anew(source):
    """What the kernel makes of 1, and whether it had to be compiled."""
    scaled = runpy.run_path(str(source), run_name="scaled")["scaled"]
    return scaled(1.0), bool(scaled.stats.cache_misses)


def fail_with(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("is_usable", sorted({False, IS_USABLE}))
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b"\x80\xff" + data])
def test_a_damaged_file_is_replaced(source, monkeypatch, is_usable, ending, damage):
    monkeypatch.setattr(compiled, "IS_USABLE", is_usable)
    run_anew(source)
    [file] = source.parent.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run_anew(source), run_anew(source)] == [(2, True), (2, False)]


@pytest.mark.skipif(not IS_USABLE, reason="this numba gets the stock cache")
@pytest.mark.parametrize("has_another_folder", [False, True])
def test_a_read_only_cache_serves(source, monkeypatch, has_another_folder):
    """Permissions do not bind root, so numba's own test of a folder is made to fail."""
    run_anew(source)
    locator = caching.UserProvidedCacheLocator if has_another_folder else caching._CacheLocator
    monkeypatch.setattr(locator, "ensure_cache_path", fail_with(errno.EACCES))
    assert run_anew(source) == (2, False)
    source.write_text(SCALED.format(factor=30))
    assert [run_anew(source), run_anew(source)] == [(30, True), (30, not has_another_folder)]


@pytest.mark.skipif(not IS_USABLE, reason="this numba gets the stock cache")
def test_a_full_disk_is_no_error_and_leaves_no_old_code(source, monkeypatch):
    run_anew(source)
    source.write_text(SCALED.format(factor=30))
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, "_save_data", fail_with(errno.ENOSPC))
        assert run_anew(source) == (30, True)
    assert run_anew(source) == (30, True)


@pytest.mark.parametrize("where", ["terminal", "notebook", "ipython with a pipe", "pipe"])
def test_one_line_tells_a_person_of_the_compiling(source, monkeypatch, capsys, where):
    monkeypatch.setattr(compiled._FirstCompilation, "has_told", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: where == "terminal")
    if where not in ("terminal", "pipe"):
        shell = SimpleNamespace(kernel=None) if where == "notebook" else SimpleNamespace()
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    with terminal.showing_notices():
        numba.njit(lambda: 1)()
        assert capsys.readouterr() == ("", "")
        for factor in (2, 30):
            source.write_text(SCALED.format(factor=factor))
            run_anew(source)
    assert capsys.readouterr() == ("", f"{compiled.NOTICE}\n" if where in ("terminal", "notebook") else "")
