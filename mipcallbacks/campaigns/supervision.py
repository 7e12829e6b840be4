"""Running one job in a process of its own, under its limits."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import cloudpickle

from .job import Job, Row
from .processes import Interpreter

OVERRUN, GRACE_SECONDS = 1.5, 5.0
"""A run is killed at this factor of its time limit plus these seconds."""
PREPARING_SECONDS = 900.0
_POLL_SECONDS = 0.03
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def supervised(job: Job, should_stop: Callable[[], bool] = lambda: False) -> Row:
    with (
        tempfile.TemporaryDirectory(prefix="mipcallbacks-", ignore_cleanup_errors=True) as name,
        open(Path(name, "output"), "wb") as output,
    ):
        folder = Path(name)
        (folder / "job").write_bytes(cloudpickle.dumps(job))
        (folder / "path").write_text(json.dumps(list(map(str, sys.path))))
        arguments = ["-P", "-m", f"{__package__}.child", name, str(os.getpid())]
        child = Interpreter(arguments, folder, {**_ONE_THREAD, **os.environ}, output)
        try:
            status, measured = _watch(job, child, folder / "ready", should_stop)
        finally:
            child.kill()
        if (folder / "row").exists():
            return dict(json.loads((folder / "row").read_text()), peak_mb=measured["peak_mb"])
        last_words = (
            (folder / "output").read_bytes()[-300:].decode(errors="replace").strip().rpartition("\n")[2]
        )
        messages = {
            "memory_limit": f"it needed more than {job.memory_limit:g} MB",
            "killed": "it ran far past its time limit",
            "crashed": f"the process ended with the code {child.started.returncode}. {last_words}".strip(),
        }
        return job.row(status, messages.get(status, ""), **measured)


def _watch(job: Job, child: Interpreter, ready: Path, should_stop: Callable[[], bool]) -> tuple[str, Row]:
    started, is_ready, peak, status = time.monotonic(), False, 0.0, "crashed"
    while status == "crashed":
        with suppress(subprocess.TimeoutExpired):
            child.started.wait(_POLL_SECONDS)
            break
        if not is_ready and ready.exists():
            started, is_ready = time.monotonic(), True
        peak = max(peak, child.megabytes())
        if peak > job.memory_limit:
            status = "memory_limit"
        elif time.monotonic() - started > (
            OVERRUN * job.time_limit + GRACE_SECONDS if is_ready else PREPARING_SECONDS
        ):
            status = "killed"
        elif should_stop():
            status = "interrupted"
    return status, {"seconds": time.monotonic() - started if is_ready else None, "peak_mb": round(peak)}
