"""``mipcallbacks compile``, on small problems of another package, since ours take a minute."""

import errno
import runpy

import numba
import pytest
from numba.core import caching

from mipcallbacks.cli.app import run
from mipcallbacks.cli.installation import _loader_of
from mipcallbacks.cuts.precompile import load_kernels
from mipcallbacks.data import registry
from mipcallbacks.decomposition.subproblems.simplex import program
from mipcallbacks.jit import compiled

PROBLEMS = """
from mipcallbacks.jit.compiled import kernel

@kernel
def doubled(size):
    return 2 * size

class WithKernels:
    _load_kernels = staticmethod(lambda: doubled(1.0))

class Without:
    pass

class NeedsAnInstance:
    def _load_kernels(self):
        raise AssertionError
"""


@pytest.fixture
def compile_into(tmp_path, monkeypatch, capsys):
    def command(folder):
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder or ""))
        monkeypatch.setattr(compiled, "caches", {})
        (tmp_path / "theirs.py").write_text(PROBLEMS)
        names = runpy.run_path(str(tmp_path / "theirs.py"), run_name="theirs")
        problems = {name: value for name, value in names.items() if isinstance(value, type)}
        monkeypatch.setattr(registry, "load_all", lambda _: problems)
        return run(["compile"]), *capsys.readouterr()

    load_kernels()  # now, so that they come from the usual cache
    program.load_kernels()
    return command


def test_it_says_where_the_cache_is(compile_into, tmp_path):
    status, out, _ = compile_into(tmp_path / "cache")
    assert (status, "WithKernels" in out, "mipcallbacks.cuts" in out) == (0, True, True)
    assert out.endswith(f"cached in {tmp_path / 'cache'}.\n")
    assert list((tmp_path / "cache").rglob("*doubled*.nbc"))
    assert compile_into(None)[1].endswith(f"the __pycache__ folders under {tmp_path}.\n")


def test_a_folder_that_cannot_be_written(compile_into, tmp_path):
    (tmp_path / "file").touch()
    status, _, err = compile_into(tmp_path / "file" / "cache")
    assert (status, f"{tmp_path / 'file' / 'cache'} cannot be written" in err) == (1, True)


def test_a_full_disk(compile_into, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", fail)
    status, _, err = compile_into(tmp_path / "cache")
    assert (status, "cannot be written (No space left on device)" in err) == (1, True)


def test_each_of_our_problems_is_compiled():
    ours = {
        name: problem
        for name, problem in registry.load_all("problem").items()
        if problem.__module__.startswith("formulations.")
    }
    assert ours
    assert [name for name, problem in ours.items() if _loader_of(problem) is None] == []
