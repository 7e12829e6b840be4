import os
import subprocess
import sys
import tomllib

import pytest

from formulations import NetworkDesign
from mipcallbacks.problems.files import load_problem
from tests import ROOT
from tests.instances.samples import SAMPLES


@pytest.mark.parametrize("name", [name for name in SAMPLES if "-v1" in name])
def test_every_problem_has_a_picture_and_records(write, name):
    solution = load_problem(write(SAMPLES[name][0], name), SAMPLES[name][1]).problem.solve(solver="scip")
    axes = solution.plot().axes[0]
    assert any(solution.records().values())
    if solution.problem == "model":
        assert axes.lines[0].get_ydata()[-1] == solution.objective
    else:
        assert len(axes.collections[1].get_segments()) == len(solution._panels()[0].strokes) > 0
        assert solution.to_networkx().number_of_edges() == len(solution.records()["arcs"])


def test_names_stay_text_and_no_design_is_no_error(tmp_path):
    name = r"$\frac$ <b>"
    solution = NetworkDesign({"arcs": [{"tail": name, "head": "漢"}], "demands": [(name, "漢", 1)]}).solve()
    assert "infeasible" in solution.plot(tmp_path / "out.svg").get_suptitle()
    assert "<b>" not in (tmp_path / "out.svg").read_text(encoding="utf-8")


def test_the_option(cli, write, tmp_path):
    file = write(SAMPLES["network-design-v1.json"][0])
    assert cli("solve", file, "--plot", tmp_path / "out.png").status == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    for path, words in [("out.doc", "must end in"), ("absent/out.png", "cannot be written")]:
        run = cli("solve", file, "--plot", tmp_path / path)
        assert (run.status, run.out, words in run.err) == (2, "", True)


def test_another_package_adds_its_problem(tmp_path):
    package = ROOT / "examples" / "own_problem"
    ((group, entries),) = tomllib.loads((package / "pyproject.toml").read_text())["project"][
        "entry-points"
    ].items()
    (tmp_path / "vertex_cover-1.0.dist-info").mkdir()
    (tmp_path / "vertex_cover-1.0.dist-info" / "METADATA").write_text("Name: vertex-cover\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (tmp_path / "vertex_cover-1.0.dist-info" / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "arcs.csv").write_text("from,to\na,b\nb,c\nc,a\n")
    options = {"env": os.environ | {"PYTHONPATH": str(package)}, "cwd": tmp_path, "text": True}
    for words in ("solve arcs.csv --problem vertex-cover --output saved", "verify arcs.csv saved"):
        assert "Verified" in (
            out := subprocess.check_output([sys.executable, "-m", "mipcallbacks", *words.split()], **options)
        )
    assert out.split()[-2:] == ["Cost", "2"]
