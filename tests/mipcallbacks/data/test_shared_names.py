"""A user's own ``formulations`` and ``instances`` beside ours, each case in an interpreter of its own."""

import os
import subprocess
import sys

import pytest

from tests import ROOT, SAVED

MODEL = SAVED / "model-v1.lp"
COMMAND = "import sys; from mipcallbacks.cli import main; sys.exit(main())"
SAYS = """
import mipcallbacks as mc

def says(action, *words):
    try:
        action()
    except mc.InputError as error:
        assert all(word in str(error) for word in words), error
    else:
        raise AssertionError(words)
"""


@pytest.fixture
def python(tmp_path):
    """Writes the user's files, and runs Python in their folder. Ours come after it, as if installed."""

    def run(files, *arguments, status=0):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, *map(str, arguments)]
        ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (ended.returncode, "Traceback" in ended.stderr) == (status, False), ended.stdout + ended.stderr
        return ended

    return run


def test_their_modules_import_beside_ours(python):
    script = """
import pickle, pkgutil, sys
import formulations.mine, formulations.network_design.theirs, instances
from formulations import mine, deep
from instances.readers.own import x
from instances import formats, generate, read
import instances.read as module

assert (mine.x, formulations.network_design.theirs.x, x, formats.x) == (1, 2, 3, 4)
assert read.x == module.x == pickle.loads(pickle.dumps(read)).x == 5
assert "mine" in [each.name for each in pkgutil.iter_modules(formulations.__path__)]
assert "arcs" in formulations.NetworkDesign(instances.read(instances.sample("backbone"))).describe()
assert generate("waxman").arcs

sys.path.append("later")
from instances.added import x
from formulations import build, part
assert (x, build(), part.x) == (6, 7, 7)
"""
    files = {
        "script.py": script,
        "formulations/mine.py": "from .deep.er import x",
        "formulations/deep/er.py": "x = 1",
        "formulations/network_design/theirs.py": "x = 2",
        "formulations/network_design/solve/data.txt": "",
        "instances/readers/own.py": "x = 3",
        "instances/formats.py": "x = 4",
        "instances/read.py": "x = 5",
        "instances/generate.py": "raise SystemExit('a script of theirs has run')",
        "instances/sample/data.txt": "",
        "instances/generators/data.txt": "",
        "later/instances/added.py": "x = 6",
        "later/formulations/__init__.py": "from . import part\ndef build(): return part.x",
        "later/formulations/part.py": "x = 7",
    }
    python(files, "script.py")


def test_their_module_wins_a_name_and_ours_says_so(python):
    script = f"""{SAYS}
import formulations, instances
from formulations import routing
from formulations.network_design.solve import x
from instances.generators import y

assert (routing.x, x, y) == (1, 2, 3)
says(lambda: formulations.ConvexFlow, "routing.py hides 'formulations.routing'", "Rename")
says(lambda: formulations.NetworkDesign, "solve.py hides")
says(lambda: instances.generate("waxman"), "generators.py hides")
assert formulations.TreeDesign(instances.read(instances.sample("feeder")))
"""
    files = {
        "package/__main__.py": script,
        "formulations/routing.py": "x = 1",
        "formulations/network_design/solve.py": "x = 2",
        "instances/generators.py": "y = 3",
    }
    python(files, "-m", "package")


def test_the_command_needs_nothing_of_a_folder_that_python_passes_over(python):
    files = {"formulations/common.py": "1 / 0", "instances/readers/__init__.py": "1 / 0"}
    assert "optimal" in python(files, "-m", "mipcallbacks", "compare", MODEL, "--methods=compact").stdout


def test_under_pytest(python):
    test = """
from formulations.common import x
from instances import mine

def test():
    assert x == mine.x == 1
"""
    files = {"test_it.py": test, "formulations/common.py": "x = 1", "instances/mine.py": "x = 1"}
    python(files, "-P", "-m", "pytest", "-q", "--disable-plugin-autoload", "test_it.py")


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("formulations/__init__.py", ["-m", "mipcallbacks", "solve", MODEL]),
        ("instances/__init__.py", ["-c", COMMAND, "demo"]),
        ("instances.py", ["-m", "mipcallbacks", "generate", "waxman", "--output=out"]),
        ("formulations.py", ["-m", "mipcallbacks", "compare", MODEL]),
    ],
)
def test_the_command_says_what_hides_ours(python, tmp_path, file, arguments):
    [line] = python({file: "1 / 0"}, *arguments, status=2).stderr.splitlines()
    assert line.startswith(f"error: {tmp_path / file.removesuffix('/__init__.py')} hides")


def test_their_own_models_need_neither_package(python):
    builder = """
import pyscipopt

def build(solver):
    model = pyscipopt.Model()
    model.addCons(model.addVar(vtype="B", obj=3) + model.addVar(obj=5, ub=1) >= 1.5)
    return model, []
"""
    script = f"""{SAYS}
from formulations.mine import build
from mipcallbacks.cli.app import run

assert mc.solve(*build("scip")).objective == mc.benders(build("scip")[0]).objective == 5.5
assert mc.compare(build, methods="callback").rows[0]["objective"] == 5.5
assert mc.cuts.subtours
says(lambda: mc.compare([{str(MODEL)!r}]), "instances.py hides 'instances'")
assert run(["--help"]) == run(["solvers"]) == 0
"""
    files = {"formulations/__init__.py": "", "formulations/mine.py": builder, "instances.py": ""}
    python(files | {"script.py": script}, "script.py")
