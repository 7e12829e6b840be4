"""Printing. Names from files are shown as text, never as markup or terminal commands."""

import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from mipcallbacks.campaigns.compare import notices
from mipcallbacks.core.log import log
from mipcallbacks.core.result import Progress

_REDRAW_SECONDS = 0.1
"""The least time between two versions of the progress line, however often the bounds move."""
_TICK_SECONDS = 0.5
"""How often its clock moves while the solver reports nothing."""
_USUAL_COLUMNS = 80
"""For a terminal that does not tell its width."""
_PIPE_COLUMNS = 1000
"""For a table that goes to a file or a pipe, where its rows should not be folded."""


def plain(text: object, stream: TextIO | None = None) -> str:
    """With escapes for control characters, and for all that the stream cannot encode."""
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))
    encoding = (stream or sys.stdout).encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    """Print one line on standard output."""
    print(plain(text), flush=True)


def warn(text: str) -> None:
    """Print one line on standard error, above the progress line if there is one."""
    _standard_error.print(plain(text, sys.stderr))


def number(value: float | None) -> str:
    """With twelve digits, which hides rounding errors; "none" if it is missing or infinite."""
    return "none" if value is None or not math.isfinite(value) else f"{value:.12g}"


def percent(gap: float) -> str:
    """A relative gap, or "none" if it is infinite."""
    return f"{gap:.3%}" if math.isfinite(gap) else "none"


def labelled(lines: Mapping[str, str]) -> None:
    """Print each text beside its label, in two columns. An empty text is left out."""
    width = max(map(len, lines), default=0)
    for label, text in lines.items():
        if text:
            say(f"{label:{width}}  {text}")


def table(rows: Sequence[Mapping[str, Any]], words: Sequence[str] = ()) -> None:
    """Print rows under their keys. ``words`` are the columns to align left; by default, those of text."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False)
    for heading, value in rows[0].items():
        is_left = heading in words if words else isinstance(value, str)
        grid.add_column(heading, justify="left" if is_left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(plain(cell if isinstance(cell, str) else number(cell))) for cell in row.values()))
    Console(width=None if sys.stdout.isatty() else _PIPE_COLUMNS).print(grid)


@contextmanager
def showing_notices() -> Iterator[None]:
    """Print what every user should see of the log: its warnings, and a campaign's notices."""
    with _printing_log(notices, lambda record: record.getMessage() if _is_notice(record) else None):
        yield


@contextmanager
def showing_decisions(is_wanted: bool) -> Iterator[None]:
    """For ``--verbose``, print the rest of the log too, with the seconds from now on."""
    if not is_wanted:
        yield
        return
    started = time.perf_counter()

    def line(record: logging.LogRecord) -> str | None:
        return (
            None if _is_notice(record) else f"{time.perf_counter() - started:7.2f} s  {record.getMessage()}"
        )

    with _printing_log(log, line):
        yield


def _is_notice(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.WARNING or record.name == notices.name


@contextmanager
def _printing_log(opened: logging.Logger, line: Callable[[logging.LogRecord], str | None]) -> Iterator[None]:
    """Meanwhile ``opened`` passes on its INFO records, and a record is printed unless its line is None."""
    handler, level = _LogPrinter(line), opened.level
    log.addHandler(handler)
    opened.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        opened.setLevel(level)


class _LogPrinter(logging.Handler):
    def __init__(self, line: Callable[[logging.LogRecord], str | None]) -> None:
        super().__init__()
        self._line = line

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if (text := self._line(record)) is not None:
                warn(text)
        except Exception:  # as with any handler, a line that cannot be printed must not end the solve
            self.handleError(record)


class _StandardError:
    """Its last line may be the progress line, which is redrawn in place while others are printed above it."""

    def __init__(self) -> None:
        self._last_line, self._lock = "", threading.RLock()

    def redraw(self, text: str) -> None:
        """Write over the last line, and leave the cursor at its start."""
        text = text[: _columns() - 1]  # a full line would wrap
        with self._lock:
            print(f"\r{text:{len(self._last_line)}}\r", end="", file=sys.stderr, flush=True)
            self._last_line = text

    def print(self, text: str) -> None:
        """Print a line that stays."""
        with self._lock:
            progress = self._last_line
            if progress:
                self.redraw("")
            print(text, file=sys.stderr, flush=True)
            if progress:
                self.redraw(progress)


_standard_error = _StandardError()


@contextmanager
def progress_line(label: str = "", *, is_wanted: bool = True) -> Iterator[Callable[[Progress], None] | None]:
    """A function that redraws one line on a terminal, or None where there is no terminal."""
    if not (is_wanted and sys.stderr.isatty()):
        yield None
        return
    line = _ProgressLine(label)
    try:
        yield line.show
    finally:
        line.close()


class _ProgressLine:
    """Its clock goes on by itself, since SCIP and CPLEX report nothing during an LP."""

    def __init__(self, label: str) -> None:
        self._label, self._drawn_at = label, -math.inf
        self._last: tuple[Progress, float] | None = None
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)
        self._clock.start()

    def show(self, now: Progress) -> None:
        """The progress function for the solve."""
        self._last = now, time.perf_counter()
        self._redraw(now)

    def close(self) -> None:
        """Stop the clock, and erase the line."""
        self._closed.set()
        self._clock.join()
        _standard_error.redraw("")

    def _tick(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            if self._last is not None:
                now, told_at = self._last
                self._redraw(now._replace(seconds=now.seconds + time.perf_counter() - told_at))

    def _redraw(self, now: Progress) -> None:
        with self._lock:
            if now.seconds >= self._drawn_at + _REDRAW_SECONDS:
                self._drawn_at = now.seconds
                bounds = f"best {number(now.objective)}  bound {number(now.bound)}  gap {percent(now.gap)}"
                _standard_error.redraw(f"{self._label}{now.seconds:6.1f} s  {bounds}")


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_COLUMNS
    except OSError:  # on Windows, NUL passes for a terminal
        return _USUAL_COLUMNS


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A function of the runs that are done and of all. It draws only on a terminal."""
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), "runs", progress.TimeElapsedColumn()
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def standard_output_kept_clean() -> Iterator[None]:
    """Send to standard error whatever a solver's C code or a third party's plugin prints."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_standard_output()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_standard_output() -> None:
    """In Python and in C. Towards a file or a pipe, each may hold text back until the process ends."""
    import ctypes

    with suppress(OSError):
        sys.stdout.flush()
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
