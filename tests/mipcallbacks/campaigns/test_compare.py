import csv
import json
import os
import subprocess
import sys
import time

import psutil
import pytest

import instances
import mipcallbacks as mc
from mipcallbacks.campaigns import analysis, processes
from mipcallbacks.campaigns.job import Job
from mipcallbacks.cli.app import run
from tests import SAVED
from tests.clusters import local_client

SMALL = SAVED / "network-design-v1.json"


def model_with(separator):
    def build(solver):
        import pyscipopt

        model = pyscipopt.Model()
        x = [model.addVar(vtype="B", obj=-profit) for profit in (5, 4, 3)]
        return model, [mc.Lazy(x, separator)]

    return build


def test_the_command(tmp_path, capfd):
    name = tmp_path / "=<b>$x$&.json"
    name.write_bytes(SMALL.read_bytes())
    outputs = [f"--{option}={tmp_path / option}" for option in ("results", "report", "csv")]
    assert run(["compare", str(name), "--methods=callback,loop", "--seeds=3", "--jobs=2", *outputs]) == 0
    assert capfd.readouterr().out.count("optimal") == 2
    page = (tmp_path / "report").read_text(encoding="utf-8")
    assert (
        "=&lt;b&gt;$x$&amp;.json" in page,
        "<b>" in page,
        page.count("data:image/svg"),
        "http" in page.replace("http-equiv", ""),
    ) == (True, False, 2, False)
    assert "Gurobi's" not in page.replace("&#39;", "'")
    rows = list(csv.DictReader((tmp_path / "csv").open(encoding="utf-8-sig")))
    assert [(row["instance"], row["method"], row["seed"]) for row in rows] == [
        (f"'{name.name}", m, "3") for m in ("callback", "loop")
    ]
    assert "pyscipopt" in json.loads(rows[0]["versions"])
    assert json.loads(rows[0]["hardware"])["cores"] == os.cpu_count()


def test_failures_are_rows(monkeypatch):
    def too_large(solver):
        raise mc.LicenceLimitError("over the limit")

    def greedy(value):
        kept = b"x" * 600_000_000
        time.sleep(len(kept))

    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.5)
    cases = {
        "crashed": lambda _: os.abort(),
        "error": model_with(lambda _: 1 / 0),
        "licence_limit": too_large,
        "memory_limit": model_with(greedy),
        "killed": model_with(lambda _: time.sleep(99)),
        "optimal": model_with(lambda _: []),
    }
    for limit, own in ((60, set(cases) - {"killed"}), (0.3, {"killed"})):
        campaign = mc.compare(
            {name: cases[name] for name in own},
            methods="callback",
            time_limit=limit,
            memory_limit=400,
            jobs=2,
        )
        assert {row["instance"]: row["status"] for row in campaign.rows} == {name: name for name in own}


def test_a_killed_campaign_resumes(tmp_path):
    results = tmp_path / "runs.jsonl"
    arguments = [
        "compare",
        str(SAVED / "model-v1.lp"),
        "--methods=compact",
        "--seeds=0,1,2",
        f"--results={results}",
    ]
    with subprocess.Popen([sys.executable, "-m", "mipcallbacks", *arguments]) as process:
        while process.poll() is None and (not results.exists() or results.read_text().count("\n") < 2):
            time.sleep(0.01)
        process.kill()
    before = results.read_text()
    results.write_text(before + '{"key": "cut sho')
    assert run(arguments) == 0
    assert before.count("\n") < 4
    assert results.read_text().startswith(before)
    assert [row["seed"] for row in mc.Campaign.load(results).rows] == [0, 1, 2]


def test_an_invalid_cut_fails_loudly():
    def by_solver(solver):
        return model_with(lambda value: [mc.Cut([0], upper=0)] * int(solver == "auto"))(solver)

    with pytest.raises(mc.DisagreementError, match="callback on auto claims the bound -7") as caught:
        mc.compare({"packing": by_solver}, methods=["callback"], solvers=["scip", "auto"], jobs=2)
    assert len(caught.value.campaign.rows) == 2


def row(method, status, objective, bound, seconds=1.0, solver="scip"):
    return Job("a", SMALL, method, solver).row(
        status, objective=objective, bound=bound, seconds=seconds, verified=objective is not None
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("status", "objective", "bound", "agrees"),
    [
        ("optimal", 10, 10, True),
        ("time_limit", None, 9, True),
        ("time_limit", None, 11, False),
        ("time_limit", 13, 11, False),
        ("infeasible", None, None, False),
        ("optimal", 7, 7, False),
    ],
)
def test_agreement_in_either_sense(sign, status, objective, bound, agrees):
    rows = [
        row("one", "time_limit", 10 * sign, 8 * sign),
        row("other", status, objective and sign * objective, bound and sign * bound),
    ]
    assert (not analysis.disagreements(rows)) == agrees


def test_means_profiles_and_the_note_on_gurobi(tmp_path):
    rows = [
        row("one", "optimal", 1, 1, 3),
        row("other", "crashed", None, None, 0.1),
        row("one", "optimal", 1, 1, 6, "gurobi"),
    ]
    assert [each["seconds"] for each in mc.Campaign(rows).summary()] == pytest.approx([3, 60, 6])
    assert analysis.shifted_mean([0, 3], 1) == pytest.approx(1)
    assert list(analysis.ratios(rows).values()) == [[1], [float("inf")], [2]]
    mc.Campaign(rows).report(tmp_path / "page")
    assert "forbids publishing" in (tmp_path / "page").read_text(encoding="utf-8")


def test_a_cluster_that_loses_a_worker(tmp_path):
    with local_client(1, 1, processes=True) as client:
        pid = next(iter(client.run(os.getpid).values()))
        campaign = mc.compare(
            {"packing": model_with(lambda _: [])},
            seeds=[0, 1, 2],
            scheduler=client.scheduler.address,
            results=tmp_path / "runs",
            progress=lambda done, _: done == 2 and psutil.Process(pid).kill(),
        )
    assert [each["status"] for each in campaign.rows] == ["optimal"] * 6
    assert len(mc.Campaign.load(tmp_path / "runs").rows) == 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"methods": ["calback"]}, "did you mean 'callback'"),
        ({"solvers": ["skip"]}, "did you mean 'scip'"),
        ({"jobs": 0}, "jobs must be"),
        ({"results": SMALL}, "not a campaign's file"),
        ({"results": SMALL / "runs"}, "cannot be written"),
    ],
)
def test_bad_options_stop_it_before_any_run(options, words):
    with pytest.raises(mc.InputError, match=words):
        mc.compare([instances.sample("ring")], **options)


def test_a_campaign_saved_earlier_still_opens(tmp_path):
    campaign = mc.Campaign.load(SAVED / "campaign-v1.jsonl")
    assert [(each["method"], each["solved"]) for each in campaign.summary()] == [
        ("callback", 1),
        ("loop", 1),
        ("compact", 1),
    ]
    campaign.report(tmp_path / "page")
    assert not campaign.disagreements
