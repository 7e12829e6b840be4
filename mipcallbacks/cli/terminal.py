"""Printing. Names from files are shown as text, never as markup or terminal commands."""

import logging
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

from ..result import Progress

_REDRAW_SECONDS = 0.1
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
    drawn_at, width = -math.inf, 0

    def draw(text: str) -> None:
        nonlocal width
        text = text[: _columns() - 1]
        print(f"\r{text:{width}}\r", end="", file=sys.stderr, flush=True)
        width = len(text)

    def show(now: Progress) -> None:
        nonlocal drawn_at
        if now.seconds >= drawn_at + _REDRAW_SECONDS:
            drawn_at = now.seconds
            bounds = f"best {number(now.objective)}  bound {number(now.bound)}  gap {percent(now.gap)}"
            draw(f"{label}{now.seconds:6.1f} s  {bounds}")

    try:
        yield show
    finally:
        draw("")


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
