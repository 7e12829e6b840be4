import inspect
import logging
import re
from importlib.metadata import version
from pathlib import Path

import pytest

import mipcallbacks as mc
from tests import ROOT

from .models import distances, no_subtours, tour_model, two_variables, y_at_least_2


def test_the_log_tells_the_decisions(user, caplog):
    x = tour_model(user, distances(12, 0))
    with caplog.at_level(logging.INFO, logger="mipcallbacks"):
        result = mc.solve(user.model, [mc.Lazy(x, no_subtours, fractional=True)], method="loop")
    assert re.search(r"master of 66 variables and .* on \w+: the model's own solver", caplog.text)
    assert "method loop, plugins: no_subtours" in caplog.text
    root_bound = float(re.search(r"root after \d+ warm-up rounds: bound ([\d.]+)", caplog.text)[1])
    assert 0.9 * result.objective <= root_bound <= result.objective
    assert caplog.text.count("master solve") == result.statistics.iterations


def test_nothing_is_printed_or_logged_by_default(user, caplog, capfd):
    variables = two_variables(user)
    capfd.readouterr()
    mc.solve(user.model, [mc.Lazy(variables, y_at_least_2)])
    assert (caplog.records, *capfd.readouterr()) == ([], "", "")


def test_solver_log_takes_only_a_flag(user):
    two_variables(user)
    with pytest.raises(mc.InputError, match="solver_log must be True or False"):
        mc.solve(user.model, solver_log="gurobi.log")


def test_the_manual_walks_through_every_file_on_the_way_to_a_separator(user):
    package, on_the_way = Path(mc.__file__).parent, set()

    def separate(value):
        paths = (Path(frame.filename) for frame in inspect.stack(0))
        on_the_way.update(path.relative_to(package) for path in paths if path.is_relative_to(package))
        return list(y_at_least_2(value))

    mc.solve(user.model, [mc.Lazy(two_variables(user), separate)])
    walk = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = {re.sub(r"backends/\w+/\w+", "backends/<solver>/backend", each.as_posix()) for each in on_the_way}
    assert "engine/handler.py" in named
    assert [each for each in named if f"`{each}`" not in walk] == []


def test_the_version_is_the_installed_one():
    assert mc.__version__ == version("mipcallbacks")


def test_every_public_name_can_be_listed_and_imported():
    assert set(mc.__all__) <= set(dir(mc))
    assert all(getattr(mc, name).__doc__ for name in mc.__all__)
    assert not hasattr(mc, "solve_it")
