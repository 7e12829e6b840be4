"""Blocks on threads and on a Dask cluster."""

import pytest

import mipcallbacks as mc
from mipcallbacks.decomposition import workers
from mipcallbacks.decomposition.linear import LinearBundle
from tests.benders.models import assert_optimal, compact_optimum, random_location
from tests.benders.shapes import build
from tests.native import native

SHAPE = random_location(8, 10)


def test_threads(solver, method):
    x = build(SHAPE, user := native(solver))
    assert_optimal(mc.benders(user.model, workers=2, method=method, gap=0), SHAPE, x, compact_optimum(SHAPE))


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def solve_with(client, at_each_candidate, **options):
    x = build(SHAPE, user := native("scip"))
    watcher = mc.Lazy(x[:8], lambda value: at_each_candidate(), fractional=True)
    return mc.benders(user.model, workers=client, plugins=[watcher], gap=0, **options), x


def warm_bundles(dask_worker):
    bundles = [each for each in dask_worker.data.values() if isinstance(each, LinearBundle)]
    return [id(vars(bundle)["_program"]) for bundle in bundles if "_program" in vars(bundle)]


def test_the_lps_stay_warm_on_their_workers(cluster):
    seen = []
    result, x = solve_with(cluster, lambda: seen.append(cluster.run(warm_bundles)))
    assert_optimal(result, SHAPE, x, compact_optimum(SHAPE))
    assert len(seen) > 2
    assert all(each == seen[0] for each in seen)
    assert [len(programs) for programs in seen[0].values()] == [1, 1]


def test_an_oracle_travels_and_its_exception_comes_back(cluster):
    user = native("scip")
    x = user.variable(0, 9)
    oracle = mc.Oracle(x, lambda value: ((value - 3.2) ** 2, 2 * (value - 3.2)))
    assert mc.benders(user.model, blocks=[oracle], workers=cluster).value(x) == 3
    with pytest.raises(ZeroDivisionError):
        mc.benders(user.model, blocks=[mc.Oracle(x, lambda value: 1 / 0)], workers=cluster)


def kill_at_third_call(client, count):
    """Workers that close like this hand nothing over, so their blocks are lost."""
    calls = []

    def watch():
        calls.append(None)
        if len(calls) == 3:
            running = [each for each in client.cluster.workers.values() if each.status.name == "running"]
            for worker in running[:count]:
                client.cluster.sync(worker.close)

    return watch, calls


def test_a_worker_dies_halfway(cluster):
    watch, calls = kill_at_third_call(cluster, 1)
    result, x = solve_with(cluster, watch)
    assert_optimal(result, SHAPE, x, compact_optimum(SHAPE))
    assert len(calls) > 3
    assert len(cluster.nthreads()) == 1


def test_every_worker_is_gone(cluster, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.3)
    with pytest.raises(mc.SolverError, match="no worker"):
        solve_with(cluster, kill_at_third_call(cluster, 2)[0])
