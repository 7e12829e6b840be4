"""Readers, generators and the project's own small samples."""

from pathlib import Path
from typing import Any

from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.data import formats, registry
from mipcallbacks.data.network import Network
from mipcallbacks.data.text import PathLike

from . import canad, cmst, csv_tables, gml, graphml, matpower, models, problem_file, sndlib, sndlib_xml, tntp
from .generators import GENERATORS

__all__ = ["generate", "read", "sample"]

_FORMATS = {
    "json": problem_file.FORMAT,
    "canad": canad.FORMAT,
    "sndlib-xml": sndlib_xml.FORMAT,
    "cmst": cmst.FORMAT,
    "gml": gml.FORMAT,
    "graphml": graphml.FORMAT,
    "matpower": matpower.FORMAT,
    "sndlib": sndlib.FORMAT,
    "tntp": tntp.FORMAT,
    "mps": models.MPS,
    "lp": models.LP,
    "csv": csv_tables.FORMAT,
}
_SAMPLES = Path(__file__).with_name("samples")
_DEMO = _SAMPLES / "backbone.json"


def read(path: PathLike, /, **settings: Any) -> formats.Content:
    """Read a file, whose content tells its format. ``settings`` set fields, such as ``problem="smnd"``."""
    return formats.read(path, {**_FORMATS, **registry.load_all("format")}, settings)


def generate(kind: str, /, *, seed: int = 0, **settings: Any) -> Network:
    """A random instance. The same seed and settings give the same one."""
    generator = GENERATORS.get(kind) or registry.load("generator", kind)
    return Network.of(generator(seed=seed, **settings))


def sample(name: str) -> Path:
    """The path of a shipped sample, named without its ending."""
    paths = {path.stem: path for path in sorted(_SAMPLES.iterdir())}
    if name not in paths:
        raise InputError(unknown("sample", name, paths))
    return paths[name]
