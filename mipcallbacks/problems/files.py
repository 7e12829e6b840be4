"""From a file to its problem, through the entry points."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log
from mipcallbacks.core.result import Progress
from mipcallbacks.data import formats, registry
from mipcallbacks.data.shared_names import HiddenPackageError
from mipcallbacks.data.text import PathLike, files_read

from .solution import Solution, Verification


class RegisteredProblem(Protocol):
    """What an entry point in the group ``mipcallbacks.problems`` builds from a file's content.

    This is all that the commands need, so another package's problem inherits from nothing of ours.
    ``compare`` also looks for ``methods``, the names that ``method`` takes.
    """

    def describe(self) -> str:
        """One line on how the input was understood."""

    def solve(
        self,
        *,
        solver: str = ...,
        method: str | None = ...,
        time_limit: float | None = ...,
        gap: float | None = ...,
        threads: int | None = ...,
        seed: int | None = ...,
        progress: Callable[[Progress], object] | None = ...,
    ) -> Solution:
        """Solve it and verify the answer. It may also take ``solver_log``, for ``--solver-log``."""

    def verify(self, solution: Solution | Mapping[str, Any]) -> Verification:
        """Check a solution, or the content of a saved one, and recompute its cost."""


class LoadedProblem(NamedTuple):
    """A problem, and where it came from."""

    problem: RegisteredProblem
    lines: dict[str, str]
    """How the file was read, by label, for the command's summary."""
    files: dict[Path, str]
    """The file and its companions, such as a table of demands, each with its digest."""


def load_problem(
    file: PathLike, settings: Mapping[str, Any], *, seed: int | None = None, saved_format: object = None
) -> LoadedProblem:
    """Read a file in any format, and build the problem that it or the setting ``problem`` names.

    ``seed`` and ``saved_format`` are those of ``formats.read``.
    """
    known = registry.load_all("format")
    with files_read() as files:
        content = formats.read(file, known, settings, seed=seed, saved_format=saved_format)
        if "problem" not in content.fields.values:
            raise InputError("the file names no problem; give one with --problem", str(file))
        try:
            problem_class = registry.load("problem", content.fields.values["problem"])
        except HiddenPackageError:  # not the file's fault
            raise
        except InputError as error:
            raise content.fields.error(error.cause, "problem") from None
        problem: RegisteredProblem = problem_class(content)
    assert content.reading is not None
    companions = "".join(f", with {each}" for each in files if each != Path(file))
    source = f"{file} ({formats.title_of(content.reading, known)}){companions}"
    description = problem.describe()
    log.info("understood as %s", description)
    return LoadedProblem(problem, {"File": source, "Problem": description}, files)
