"""The process of one run. Its folder holds the job, and takes a mark that it is ready and then the row."""

import json
import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from mipcallbacks.core.errors import InputError, LicenceLimitError

from .processes import announce, is_alive

_POLL_SECONDS = 0.5


def _end_with(supervisor: int) -> None:
    """It polls, since on Windows a thread that waits on a pipe deadlocks a later import of SciPy."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(supervisor)
        while is_alive(process):
            time.sleep(_POLL_SECONDS)
    os._exit(1)


def main(folder: Path, supervisor: int) -> None:
    announce(folder)
    threading.Thread(target=_end_with, args=[supervisor], daemon=True).start()
    sys.path[:0] = json.loads((folder / "path").read_text())
    job = pickle.loads((folder / "job").read_bytes())
    try:
        row = job.measure((folder / "ready").touch)
    except LicenceLimitError as error:
        row = job.row("licence_limit", str(error))
    except MemoryError:
        row = job.row("memory_limit")
    except Exception as error:
        row = job.row(
            "error", str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        )
    (folder / "draft").write_text(json.dumps(row))
    (folder / "draft").replace(folder / "row")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
