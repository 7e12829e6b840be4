"""The process of one run. Its folder holds the job, and takes a mark that it is ready and then the row."""

import json
import os
import pickle
import sys
import threading
from pathlib import Path

from ..errors import InputError, LicenceLimitError


def _end_with_parent() -> None:
    os.read(0, 1)  # which returns only when the parent has gone
    os._exit(1)


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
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
    main(Path(sys.argv[1]))
