"""Taking over a modelling layer's model of 100,000 variables, beside the layer's own LP writer.

python benchmarks/layers.py [LAYER...]
"""

import gc
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from harness import Page

import mipcallbacks as mc
from mipcallbacks.backends.catalogue import wrap
from mipcallbacks.backends.user_model import Layer

LAYERS = ("pyomo", "linopy", "pulp", "highspy")
TARGET = 1.5
ROUNDS = 3
SOLVED = mc.Result(
    status=mc.Status.OPTIMAL, objective=0.0, bound=0.0, seconds=0.0, solver="scip", method="callback"
)


def take_over(model: Any) -> int:
    """All that a solve does with the layer. Returns the number of variables."""
    layer = wrap(model)
    assert isinstance(layer, Layer)
    arrays = layer.read()
    layer.lookup()
    layer.start()
    layer.write_back(SOLVED, arrays.snap(np.zeros(arrays.width)))
    return arrays.width


def seconds(work: Callable[..., object], *arguments: Any) -> float:
    gc.collect()
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def main(names: list[str]) -> None:
    page = Page("Modelling layers", __file__, LAYERS[:3], in_parts=True)
    for name in names:
        module, ratios = import_module(f"layered.{name}"), []
        page.table(name, "Model", "Variables", "Read and write back", "Its LP writer", "Ratio")
        for shape, build in module.SHAPES.items():
            ours, writer = [], []
            with tempfile.TemporaryDirectory() as folder:
                for _ in range(
                    ROUNDS
                ):  # each on a new model, so that neither finds what the other has cached
                    ours.append(seconds(take_over, model := build()))
                    writer.append(seconds(module.write_lp, build(), Path(folder) / "model.lp"))
            times = statistics.median(ours), statistics.median(writer)
            ratios.append(times[0] / times[1])
            page.row([shape, f"{take_over(model):,}", *times, ratios[-1]])
        page.say(f"\nThe target of at most {TARGET} is {'met' if max(ratios) <= TARGET else 'missed'}.")
        page.save()


if __name__ == "__main__":
    main(sys.argv[1:] or list(LAYERS))
