"""The processes of a run, on any system.

The process that is started need not be the one that does the work. On Windows, a virtual environment's
``python.exe`` is a launcher, and the interpreter is its child.
"""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

import psutil

_MARK = "pid-"
_DYING_SECONDS = 5.0
"""For killed processes to end. Until they have, Windows does not let their files be deleted."""
_POLL_SECONDS = 0.01


def announce(folder: Path) -> None:
    """Called by the interpreter. Its id is in the file's name, which cannot be read half-written."""
    (folder / f"{_MARK}{os.getpid()}").touch()


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


class Interpreter:
    """A Python program that calls ``announce`` with this folder, and whatever launches it."""

    def __init__(
        self, arguments: Sequence[str], folder: Path, environment: Mapping[str, str], output: IO[bytes]
    ) -> None:
        self._folder = folder
        # In a group of its own, Ctrl-C does not reach it, and so leaves no row of a run that was cut short.
        self.started = subprocess.Popen(
            [sys.executable, *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._announced: psutil.Process | None = None

    def megabytes(self) -> float:
        """Its resident memory, or 0 while it is not known."""
        with suppress(psutil.Error):
            if self._announced is None:
                marks = (mark.name.removeprefix(_MARK) for mark in self._folder.glob(f"{_MARK}*"))
                if (pid := next(marks, None)) is None:
                    return 0.0
                self._announced = {each.pid: each for each in self._family()}.get(int(pid))
            if self._announced is not None:
                return float(self._announced.memory_info().rss / 1e6)
        return 0.0

    def kill(self) -> None:
        """With its launcher and all that it has started."""
        family = self._family()
        for each in family:
            with suppress(psutil.Error):
                each.kill()
        self.started.kill()
        self.started.wait()
        deadline = time.monotonic() + _DYING_SECONDS
        with suppress(psutil.Error):
            while any(map(is_alive, family)) and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)

    def _family(self) -> list[psutil.Process]:
        heads = [] if self._announced is None else [self._announced]  # it may outlive its launcher
        if self.started.returncode is None:  # once it has been waited for, its id may be another's
            with suppress(psutil.Error):
                heads.append(psutil.Process(self.started.pid))
        family = list(heads)
        for head in heads:
            with suppress(psutil.Error):
                family += head.children(recursive=True)
        return family
