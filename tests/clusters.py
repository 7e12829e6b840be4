"""Dask clusters on loopback, which a test starts itself and may then break."""

import logging
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

LOCAL = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "worker_dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "silence_logs": logging.CRITICAL,
}
_SERVE = f"""
import sys, distributed
cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **{LOCAL!r})
print(cluster.scheduler_address, flush=True)
sys.stdin.read()
"""


@contextmanager
def local_client(workers, threads, *, processes):
    """It is not the default client, so nothing may rely on one."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=threads, processes=processes, **LOCAL
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def scheduler_process():
    """The address of a scheduler with one worker, and the process that holds both."""
    pytest.importorskip("distributed")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _SERVE], text=True, **pipes) as process:
        try:
            yield process.stdout.readline().strip(), psutil.Process(process.pid)
        finally:
            process.kill()
