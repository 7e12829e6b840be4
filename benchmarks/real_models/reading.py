"""Reading an MPS file with a million nonzeros, beside HiGHS's own reader."""

import gzip
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from harness import Page

_NONZEROS, _REPEATS = 1_000_000, 3
_READERS = (
    ("import highspy; highs = highspy.Highs(); highs.silent()", "highs.readModel(path)"),
    ("import instances", "content = instances.read(path)"),
)
_MEASURE = """\
import sys, time
{}
def kib(name):
    return int(next(line for line in open("/proc/self/status") if name in line).split()[1])
path, before, started = sys.argv[1], kib("VmRSS"), time.perf_counter()
{}
print(time.perf_counter() - started, (kib("VmHWM") - before) * 1024 / 1e6)
"""


class Shape(NamedTuple):
    title: str
    width: int
    height: int
    row: str = "r{}"
    column: str = "x{}"
    is_fixed: bool = False
    is_packed: bool = False


_SHAPES = (
    Shape("10,000 variables, free", 10_000, 2_000),
    Shape("10,000 variables, fixed", 10_000, 2_000, is_fixed=True),
    Shape("100,000 variables, free", 100_000, 50_000),
    Shape("100,000 variables, fixed", 100_000, 50_000, is_fixed=True),
    Shape("100,000 variables, packed", 100_000, 50_000, is_packed=True),
    Shape(
        "100,000 variables, long names", 100_000, 50_000, "capacity_of_link[{},north]", "flow_on_arc[{},oil]"
    ),
    Shape("100,000 variables, blanks in names", 100_000, 50_000, "r {}", "x {}", is_fixed=True),
    Shape("333,333 variables, free", 333_333, 333_333),
)


def _lines(shape: Shape) -> Iterator[str]:
    """Each variable has a cost, a bound, and entries in rows that are drawn at random."""
    draw, rows = random.Random(0), [shape.row.format(i) for i in range(shape.height)]
    columns = [shape.column.format(j) for j in range(shape.width)]

    def records(kind: str, name: str, others: list[str]) -> Iterator[str]:
        pairs = [(other, draw.randint(1, 9999) / 100) for other in others]
        if not shape.is_fixed:
            yield from (f" {kind} {name} {other} {value}" for other, value in pairs)
            return
        cells = [f"{other:8}  {value:12}" for other, value in pairs]
        step = 1 if kind else 2
        yield from (
            f" {kind:2} {name:8}  {'   '.join(cells[k : k + step])}" for k in range(0, len(cells), step)
        )

    yield from ("NAME", "ROWS", " N  cost", *(f" L  {row}" for row in rows), "COLUMNS")
    for column in columns:
        yield from records("", column, ["cost", *draw.sample(rows, _NONZEROS // shape.width)])
    yield from ("RHS", *records("", "rhs", rows), "BOUNDS", *records("UP", "bound", columns), "ENDATA\n")


def _measured(reader: tuple[str, str], path: Path) -> list[float]:
    """The median seconds and MB, each time in a new process."""
    command = [sys.executable, "-c", _MEASURE.format(*reader), str(path)]
    runs = [subprocess.check_output(command).split()[-2:] for _ in range(_REPEATS)]
    return [statistics.median(map(float, each)) for each in zip(*runs, strict=True)]


def reading(page: Page, limit: float) -> None:
    headings = ("File", "HiGHS", "Ours", "Ratio", "HiGHS, MB", "Ours, MB", "Ratio")
    page.table("Reading a million nonzeros from MPS", *headings)
    with tempfile.TemporaryDirectory() as folder:
        for shape in _SHAPES:
            data, path = (
                "\n".join(_lines(shape)).encode(),
                Path(folder, "model.mps" + ".gz" * shape.is_packed),
            )
            path.write_bytes(gzip.compress(data, 6) if shape.is_packed else data)
            (seconds, memory), (own_seconds, own_memory) = (_measured(reader, path) for reader in _READERS)
            times = [seconds, own_seconds, own_seconds / seconds]
            page.row([shape.title, *times, round(memory), round(own_memory), own_memory / memory])
    page.say(
        "\nThe first call of `readModel` and of `instances.read`, once its package is imported. The memory"
    )
    page.say("is the growth of the process's peak. The target is at most 2 times, for both.")


PARTS = (reading,)
