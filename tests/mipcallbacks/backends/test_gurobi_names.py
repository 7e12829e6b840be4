"""Needs no licence, so .ci/old-solvers also runs it on versions whose bundled one has expired."""

import ast
import re
from pathlib import Path

import pytest

import mipcallbacks

gp = pytest.importorskip("gurobipy")

ONLY_COMPARED = {"CS", "Cloud", "Server", "WLS", "Worker", "User", "Dummy", "Rg", "ThreadLimit"}
"""Starts of names, and names that are never asked for."""
OTHER_PEOPLES = {"OwnEnvironment", "SIGINT"}
FROM_13 = {"PoolNX", "PoolNObjVal"}


def names_used():
    """Ours are in lower case, so any other attribute or one-word string is Gurobi's."""
    names = set()
    for path in (Path(mipcallbacks.__file__).parent / "backends" / "gurobi").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "Termination":
                names.add(node.attr)
            elif isinstance(node, ast.Constant) and re.fullmatch(r"[A-Z]\w+", str(node.value)):
                names.update([node.value] if isinstance(node.value, str) else [])
    return {name for name in names if name != name.lower()} - ONLY_COMPARED - OTHER_PEOPLES


def test_every_name_that_the_backend_uses_is_in_this_versions_stubs():
    stubs = " ".join(path.read_text() for path in Path(gp.__file__).parent.glob("*.pyi"))
    known = {*re.findall(r"\w+", stubs), *dir(gp.GRB.Param), *dir(gp.GRB.Attr)}
    used = names_used() - (FROM_13 if gp.gurobi.version()[0] < 13 else set())
    assert {"cbLazy", "LazyConstraints", "Xn"} <= used
    assert used - known == set()


def test_the_backend_loads():
    from mipcallbacks.backends.catalogue import SOLVERS

    assert SOLVERS["gurobi"].backend().name == "gurobi"
