"""Running one job in a process of its own, under its limits."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import cloudpickle
import psutil

from .job import Job, Row

OVERRUN, GRACE_SECONDS = 1.5, 5.0
"""A run is killed at this factor of its time limit plus these seconds."""
PREPARING_SECONDS = 900.0
_POLL_SECONDS = 0.03
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def supervised(job: Job, stop: threading.Event | None = None) -> Row:
    with (
        tempfile.TemporaryDirectory(prefix="mipcallbacks-") as name,
        open(Path(name, "output"), "wb") as output,
    ):
        folder = Path(name)
        (folder / "job").write_bytes(cloudpickle.dumps(job))
        (folder / "path").write_text(json.dumps(list(map(str, sys.path))))
        command = [sys.executable, "-P", "-m", f"{__package__}.child", name]
        streams = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output}
        environment = {**_ONE_THREAD, **os.environ}
        with subprocess.Popen(command, env=environment, start_new_session=True, **streams) as process:  # type: ignore[call-overload]
            try:
                status, measured = _watch(job, process, folder / "ready", stop)
            finally:
                _kill(process.pid)
        if (folder / "row").exists():
            return dict(json.loads((folder / "row").read_text()), peak_mb=measured["peak_mb"])
        last_words = (
            (folder / "output").read_bytes()[-300:].decode(errors="replace").strip().rpartition("\n")[2]
        )
        messages = {
            "memory_limit": f"it needed more than {job.memory_limit:g} MB",
            "killed": "it ran far past its time limit",
            "crashed": f"the process ended with the code {process.returncode}. {last_words}".strip(),
        }
        return job.row(status, messages.get(status, ""), **measured)


def _watch(job: Job, process: subprocess.Popen, ready: Path, stop: threading.Event | None) -> tuple[str, Row]:
    started, is_ready, peak, status = time.monotonic(), False, 0.0, "crashed"
    while status == "crashed":
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
            break
        if not is_ready and ready.exists():
            started, is_ready = time.monotonic(), True
        with suppress(psutil.Error):
            peak = max(peak, psutil.Process(process.pid).memory_info().rss / 1e6)
        if peak > job.memory_limit:
            status = "memory_limit"
        elif time.monotonic() - started > (
            OVERRUN * job.time_limit + GRACE_SECONDS if is_ready else PREPARING_SECONDS
        ):
            status = "killed"
        elif stop is not None and stop.is_set():
            status = "interrupted"
    return status, {"seconds": time.monotonic() - started if is_ready else None, "peak_mb": round(peak)}


def _kill(pid: int) -> None:
    with suppress(psutil.Error):
        if (own := psutil.Process(pid)).ppid() == os.getpid():
            for each in [*own.children(recursive=True), own]:
                with suppress(psutil.Error):
                    each.kill()
