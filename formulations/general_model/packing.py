"""Millions of numbers as one string of a JSON file: little-endian doubles, packed by zlib, in Base64."""

import base64
import zlib

import numpy as np

from mipcallbacks.toolkit import Floats

_DOUBLE = np.dtype("<f8")
_FASTEST = 1


def packed(numbers: Floats) -> str:
    """The numbers row by row, exactly."""
    data = np.ascontiguousarray(numbers, _DOUBLE).data
    return base64.b64encode(zlib.compress(data, _FASTEST)).decode("ascii")


def unpacked(text: str, count: int) -> Floats | None:
    """The numbers, or None unless the text is intact and holds just this many."""
    stream, size = zlib.decompressobj(), count * _DOUBLE.itemsize
    try:
        data = stream.decompress(base64.b64decode(text, validate=True), size + 1)
    except (ValueError, zlib.error):
        return None
    return np.frombuffer(data, _DOUBLE) if stream.eof and len(data) == size else None
