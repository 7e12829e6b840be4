"""Running one job in a process of its own, under its limits, on any system.

Both sides are here. The supervisor calls ``supervised``, which starts this module as the child's program.
They talk through files in a temporary folder:

    job, path   from the supervisor: the pickled job, and the ``sys.path`` that unpickling it may need
    pid-N       from the child: the id of the process that does the work
    ready       from the child: reading and compiling are over, so the time limit starts
    row         from the child: the result
    output      all that the child prints

The process that is started need not be the one that does the work. On Windows, a virtual environment's
``python.exe`` is a launcher, and the interpreter is its child.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

import cloudpickle
import psutil

from mipcallbacks.core.errors import InputError, LicenceLimitError
from mipcallbacks.data.shared_names import put_ours_first

from .job import Job, Row

OVERRUN, GRACE_SECONDS = 1.5, 5.0
"""A run is killed at this factor of its time limit plus these seconds."""
PREPARING_SECONDS = 900.0
"""For reading and compiling, which do not count towards the time limit but must not hang for ever."""
_DYING_SECONDS = 5.0
"""For killed processes to end. Until they have, Windows does not let their files be deleted."""
_RUN_POLL_SECONDS, _DYING_POLL_SECONDS, _SUPERVISOR_POLL_SECONDS = 0.03, 0.01, 0.5
"""Between two looks at a run's memory and clock, at a killed process, and by the child at its supervisor."""
_LAST_OUTPUT_BYTES = 300
"""The most of a crashed child's last line that goes into its row."""
_BYTES_A_MEGABYTE = 1e6
_PID_PREFIX = "pid-"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
"""For NumPy's linear algebra, unless the user's environment says otherwise."""
_ONE_ORDER = {"PYTHONHASHSEED": "0"}
"""So that a function which walks over a set of names builds the same model in every run."""


def supervised(job: Job, should_stop: Callable[[], bool] = lambda: False) -> Row:
    """Run the job in a child process, and return its row. A child that fails or is killed gets one too."""
    with (
        tempfile.TemporaryDirectory(prefix="mipcallbacks-", ignore_cleanup_errors=True) as name,
        open(Path(name, "output"), "wb") as output,
    ):
        folder = Path(name)
        (folder / "job").write_bytes(cloudpickle.dumps(job))
        (folder / "path").write_text(json.dumps(list(map(str, sys.path))))
        child = _ChildProcess(folder, output)
        try:
            status, measured = _watch(job, child, folder / "ready", should_stop)
        finally:
            child.kill()
        if (folder / "row").exists():
            return dict(json.loads((folder / "row").read_text()), peak_mb=measured["peak_mb"])
        last_line = _last_line(folder / "output")
        messages = {
            "memory_limit": f"it needed more than {job.memory_limit:g} MB",
            "killed": "it ran far past its time limit",
            "crashed": f"the process ended with the code {child.started.returncode}. {last_line}".strip(),
        }
        return job.row(status, messages.get(status, ""), **measured)


def _watch(job: Job, child: "_ChildProcess", ready: Path, should_stop: Callable[[], bool]) -> tuple[str, Row]:
    """Wait until the child ends or has to be killed. The status is that of a run that leaves no row."""
    started, allowed_seconds, is_ready, peak = time.monotonic(), PREPARING_SECONDS, False, 0.0
    status = None
    while status is None and not child.ends_within(_RUN_POLL_SECONDS):
        if not is_ready and ready.exists():
            started, is_ready = time.monotonic(), True
            allowed_seconds = OVERRUN * job.time_limit + GRACE_SECONDS
        peak = max(peak, child.megabytes())
        if peak > job.memory_limit:
            status = "memory_limit"
        elif time.monotonic() - started > allowed_seconds:
            status = "killed"
        elif should_stop():
            status = "interrupted"
    seconds = time.monotonic() - started if is_ready else None
    return status or "crashed", {"seconds": seconds, "peak_mb": round(peak)}


def _last_line(output: Path) -> str:
    end = output.read_bytes()[-_LAST_OUTPUT_BYTES:].decode(errors="replace")
    return end.strip().rpartition("\n")[2]


def is_alive(process: psutil.Process) -> bool:
    """Unlike ``is_running``, false for a process that has ended but has not been waited for."""
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


class _ChildProcess:
    """The interpreter that runs the job in a folder, and whatever launches it."""

    def __init__(self, folder: Path, output: IO[bytes]) -> None:
        self._folder = folder
        # In a group of its own, Ctrl-C does not reach it, and so leaves no row of a run that was cut short.
        self.started = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(folder), str(os.getpid())],
            env={**_ONE_THREAD, **_ONE_ORDER, **os.environ},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._interpreter: psutil.Process | None = None

    def ends_within(self, seconds: float) -> bool:
        """Wait at most so long for it."""
        try:
            self.started.wait(seconds)
        except subprocess.TimeoutExpired:
            return False
        return True

    def megabytes(self) -> float:
        """The interpreter's resident memory, or 0 while it is not known."""
        with suppress(psutil.Error):
            if self._interpreter is None:
                self._interpreter = self._find_interpreter()
            if self._interpreter is not None:
                return float(self._interpreter.memory_info().rss / _BYTES_A_MEGABYTE)
        return 0.0

    def kill(self) -> None:
        """With its launcher and all that it has started."""
        processes = self._process_tree()
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        self.started.kill()
        self.started.wait()
        deadline = time.monotonic() + _DYING_SECONDS
        with suppress(psutil.Error):
            while any(map(is_alive, processes)) and time.monotonic() < deadline:
                time.sleep(_DYING_POLL_SECONDS)

    def _find_interpreter(self) -> psutil.Process | None:
        """None until it has written its id."""
        if (file := next(self._folder.glob(f"{_PID_PREFIX}*"), None)) is None:
            return None
        pid = int(file.name.removeprefix(_PID_PREFIX))
        return next((process for process in self._process_tree() if process.pid == pid), None)

    def _process_tree(self) -> list[psutil.Process]:
        roots = [] if self._interpreter is None else [self._interpreter]  # it may outlive its launcher
        if self.started.returncode is None:  # once it has been waited for, its id may be another's
            with suppress(psutil.Error):
                roots.append(psutil.Process(self.started.pid))
        processes = list(roots)
        for root in roots:
            with suppress(psutil.Error):
                processes += root.children(recursive=True)
        return processes


def _run_as_child(folder: Path, supervisor: int) -> None:
    (folder / f"{_PID_PREFIX}{os.getpid()}").touch()  # in the name, which cannot be read half-written
    threading.Thread(target=_exit_after, args=[supervisor], daemon=True).start()
    sys.path[:0] = json.loads((folder / "path").read_text())
    job: Job = pickle.loads((folder / "job").read_bytes())
    if isinstance(job.source, Path):
        put_ours_first()
    try:
        row = job.measure((folder / "ready").touch)
    except LicenceLimitError as error:
        row = job.row("licence_limit", str(error))
    except MemoryError:
        row = job.row("memory_limit")
    except InputError as error:
        row = job.row("error", str(error))
    except Exception as error:
        row = job.row("error", f"{type(error).__name__}: {error}")
    (folder / "draft").write_text(json.dumps(row))
    (folder / "draft").replace(folder / "row")  # so that a kill leaves a whole row or none


def _exit_after(supervisor: int) -> None:
    """End this process once its supervisor has ended.

    It polls, since on Windows a thread that waits on a pipe deadlocks a later import of SciPy.
    """
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(supervisor)
        while is_alive(process):
            time.sleep(_SUPERVISOR_POLL_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    _run_as_child(Path(sys.argv[1]), int(sys.argv[2]))
