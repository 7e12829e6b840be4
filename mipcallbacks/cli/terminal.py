"""Printing. Names from files are shown as text, never as markup or terminal commands."""

import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

from mipcallbacks.core.result import Progress

_REDRAW_SECONDS = 0.1
_TICK_SECONDS = 0.5
_USUAL_COLUMNS = 80


def plain(text: object, stream: TextIO | None = None) -> str:
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))
    encoding = (stream or sys.stdout).encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    print(plain(text), flush=True)


def warn(text: str) -> None:
    print(plain(text, sys.stderr), file=sys.stderr, flush=True)


def number(value: float | None) -> str:
    return "none" if value is None or not math.isfinite(value) else f"{value:.12g}"


def percent(gap: float) -> str:
    return f"{gap:.3%}" if math.isfinite(gap) else "none"


def labelled(lines: Mapping[str, str]) -> None:
    width = max(map(len, lines), default=0)
    for label, text in lines.items():
        if text:
            say(f"{label:{width}}  {text}")


def table(rows: Sequence[Mapping[str, Any]], words: Sequence[str] = ()) -> None:
    """``words`` are the columns to align left. By default, those of text."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False)
    for heading, value in rows[0].items():
        is_left = heading in words if words else isinstance(value, str)
        grid.add_column(heading, justify="left" if is_left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(plain(cell if isinstance(cell, str) else number(cell))) for cell in row.values()))
    Console(width=None if sys.stdout.isatty() else 1000).print(grid)


@contextmanager
def showing_notices() -> Iterator[None]:
    """The library only logs, for instance that a campaign is resumed. The command shows that."""
    log, handler = logging.getLogger("mipcallbacks"), logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_line(label: str = "") -> Iterator[Callable[[Progress], None] | None]:
    """A function that redraws one line on a terminal, or None where there is no terminal."""
    if not sys.stderr.isatty():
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
        self._label, self._width, self._drawn_at = label, 0, -math.inf
        self._last: tuple[Progress, float] | None = None
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)
        self._clock.start()

    def show(self, now: Progress) -> None:
        self._last = now, time.perf_counter()
        self._redraw(now)

    def close(self) -> None:
        self._closed.set()
        self._clock.join()
        self._draw("")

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
                self._draw(f"{self._label}{now.seconds:6.1f} s  {bounds}")

    def _draw(self, text: str) -> None:
        text = text[: _columns() - 1]
        print(f"\r{text:{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)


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
        os.dup2(saved, 1)
        os.close(saved)
